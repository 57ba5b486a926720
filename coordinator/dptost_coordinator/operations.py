"""What a statistician asks of the coordinator. The commands and the API both come through here."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from dptost.analysis_plan import plan_of
from dptost.remote import shapes
from dptost.study import Study
from dptost.system.database import Database
from dptost.text import listed
from dptost.wire.signatures import authority_warning
from dptost_coordinator import listings
from dptost_coordinator.federation import agreement, records, sites, studies, upgrades
from dptost_coordinator.federation.clearance import EVERYTHING, Clearance
from dptost_coordinator.federation.progress import Survey
from dptost_coordinator.federation.records import Submission
from dptost_coordinator.hub.home import Home


@dataclass(frozen=True)
class Operations:
    """Everything is done in the name of `by`, and nothing beyond `clearance` is shown or touched."""

    home: Home
    store: Database
    by: str
    clearance: Clearance = EVERYTHING
    within_server: bool = False

    def sites(self) -> shapes.Sites:
        enrolled = sites.enrolled(self.store, serving=self._serving(), within=self.clearance)
        warnings = [warning for site in enrolled for warning in listings.site_warnings(site)]
        return {
            "sites": [listings.site_entry(site) for site in enrolled],
            "invited": list(sites.invited(self.store)),
            "warnings": [*warnings, *filter(None, [authority_warning(self.home.authority().certificate)])],
        }

    def studies(self, *, with_sites: bool = False) -> shapes.Studies:
        # Studies first: a site that enrols meanwhile can then be in none of them.
        every = records.submissions(self.store, within=self.clearance)
        survey = self._survey()
        if with_sites:
            return {"studies": [listings.entry_with_sites(survey.progress(one)) for one in every]}
        return {"studies": [listings.study_entry(one, survey.note(one)) for one in every]}

    def find(self, name_or_number: str) -> int:
        return records.find(self.store, name_or_number, self.clearance).number

    def submission(self, number: int) -> Submission:
        return records.numbered(self.store, number, self.clearance)

    def progress(self, number: int) -> shapes.Progress:
        submission = self.submission(number)
        return listings.progress_entry(self._survey().progress(submission))

    def submit(self, study: Study, without: Collection[str] = ()) -> shapes.Receipt:
        self.clearance.check(study.dataset)
        with self._changing():
            repeated = studies.repeat_of(self.store, study, without)
            now = studies.submit(self.store, study, self.by, without)
            asked = studies.taking_part(self.store, study) if now.open and not repeated else []
        notes = []
        present = [site for site in asked if site.name not in without]
        for warning in filter(None, (upgrades.warning(present, now.request), *agreement.with_study(present, study))):
            notes.append(f"Warning: {warning}")
        if repeated and now.open and now.key_set is None and plan_of(study) != plan_of(now.study):
            advice = "For the stewards to read this one instead, cancel it and submit this again."
            notes.append(f"Warning: study {now.number} is open with another plan, from which this departs. {advice}")
        if repeated:
            advice = "To query newer data, use a new name."
            notes.append(f"This repeats study {repeated.number}, so it costs nothing more. {advice}")
        return _receipt(now, f"{now.study.name} is study {now.number}.", notes)

    def proceed(self, number: int, without: Collection[str] = ()) -> shapes.Receipt:
        before = self.submission(number)
        with self._changing():
            now = studies.proceed(self.store, number, without, self.by)
            absent = [one.site for one in records.participants(self.store, now.number) if one.state == "absent"]
        notes = []
        if now.request.digest != before.request.digest:
            advice = "`dptost roster --without` writes it."
            notes.append(f"Its roster has changed, so each steward must pin the new one. {advice}")
        return _receipt(now, f"{now.study.name} goes on{f' without {listed(absent)}' if absent else ''}.", notes)

    def cancel(self, number: int) -> shapes.Receipt:
        now = studies.cancel(self.store, self.submission(number).number, self.by)
        spent = "No site spent anything." if now.key_set is None else "Sites that had released keep that spend."
        return _receipt(now, f"Cancelled {now.study.name}. {spent}", [])

    def bundle(self, number: int) -> bytes:
        from dptost_coordinator.bundle import bundle_text
        from dptost_coordinator.evidence import gather

        return bundle_text(gather(self.store, self.submission(number).number), self.home.authority()).encode()

    def _survey(self) -> Survey:
        return Survey(self.store, serving=self._serving(), within=self.clearance)

    def _serving(self) -> bool:
        return self.within_server or self.home.serving()

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """A server that was killed leaves its sites marked as connected, and no round may start on that."""
        with self.store.transaction():
            if not self._serving():
                sites.record_all_offline(self.store)
            yield


def _receipt(submission: Submission, message: str, notes: list[str]) -> shapes.Receipt:
    return {"study": submission.study.name, "number": submission.number, "message": message, "notes": notes}
