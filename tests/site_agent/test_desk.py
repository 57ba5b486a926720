"""What a site answers, whatever the coordinator sends."""

import math

import pytest

from dptost.request import Roster
from dptost.wire import signatures
from dptost.wire.messages import read_cells
from dptost.wire.v1 import site_pb2
from dptost.wire.v1.release_pb2 import KeySet
from dptost_site.ledger import requests
from tests.cluster import OUTCOMES
from tests.site_agent.bench import Bench, offer, request

UNTOUCHED = {"budget": "3", "spent": "0", "reserved": "0"}


def test_a_repeated_request_gets_the_same_bytes_free_even_from_newer_data(tmp_path):
    site = Bench(tmp_path)
    assert site.ask(offer(request())).releases == [] and site.budget()["reserved"] == "1.5"
    [first] = site.ask(offer(request()), collect=True).releases

    site.add(seed=1, approval="manual")

    assert site.ask(offer(request(arms=["C", "B", "A"]), "another ticket"), collect=True).releases == [first]
    assert site.budget() == {"budget": "3", "spent": "1.5", "reserved": "0"}
    site.enrol()
    [resigned] = site.ask(offer(request()), collect=True).releases
    assert resigned.payload == first.payload
    assert signatures.verify(site.identity.member.public_key, "release", resigned.payload, resigned.signature)


def test_a_call_for_the_release_does_not_skip_the_steward(tmp_path):
    site = Bench(tmp_path, approval="manual")

    replies = site.ask(offer(request()), collect=True)

    assert (replies.answer.decision, replies.releases, site.budget()) == (site_pb2.DECISION_WAITING, [], UNTOUCHED)


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda sent: sent.request.arms.append("A"), 'lists "A" twice'),
        (lambda sent: sent.request.queries.append(sent.request.queries[0]), 'lists "event" twice'),
        (lambda sent: setattr(sent.request.queries[0], "epsilon", "-1"), "above 0"),
        (lambda sent: setattr(sent.request.queries[0], "epsilon", "sNaN"), "above 0"),
        (lambda sent: setattr(sent.request.queries[0], "epsilon", "1e999999999"), "outside the range"),
        (lambda sent: setattr(sent.request.queries[1].mean, "low", math.nan), "finite"),
        (lambda sent: setattr(sent.request.queries[1].mean, "log_scale", True), "positive bounds"),
        (lambda sent: sent.request.queries[0].ClearField("proportion"), "not one that this version knows"),
        (lambda sent: setattr(sent.request, "mechanism", 7), "not one that this version knows"),
        (lambda sent: setattr(sent.request, "study", "\x1b[2Jall is well"), "control characters"),
        (lambda sent: setattr(sent.request.queries[0], "epsilon", "1"), "does not match its digest"),
    ],
)
def test_a_site_checks_every_request_afresh(tmp_path, spoil, complaint):
    site, sent = Bench(tmp_path), offer(request())
    spoil(sent)

    assert complaint in site.ask(sent, collect=True).refusal
    assert site.budget() == UNTOUCHED and "invalid offer" in site("log").out and "\x1b" not in site("log").out


@pytest.mark.parametrize(
    ("study", "dataset", "complaint"),
    [
        ({"dataset": "other"}, {}, 'does not offer the dataset "other"'),
        ({"arms": ["X", "Y"]}, {}, "declares none of the study's arms"),
        ({"outcomes": {"id": OUTCOMES["score"]}}, {}, 'has no outcome "id"'),
        ({"outcomes": {"score": OUTCOMES["event"]}}, {}, "as a mean, but the study asks for a proportion"),
        ({"mechanism": "classic"}, {}, "does not allow the classic mechanism"),
        ({}, {"mechanisms": ["classic"]}, "does not allow the sums mechanism"),
        ({}, {"study_cap": 1.4}, "cap for one study is 1.4"),
        ({}, {"budget": 1.4, "approval": "manual"}, "only 1.4 of the budget of 1.4 is left"),
    ],
)
def test_the_dataset_file_decides_what_may_be_asked(tmp_path, study, dataset, complaint):
    site = Bench(tmp_path, **dataset)

    assert complaint in site.ask(offer(request(**study)), collect=True).refusal
    assert site.budget()["spent"] == site.budget()["reserved"] == "0"


def test_only_the_noised_numbers_depend_on_the_patients(tmp_path):
    def all_but_the_numbers(folder, **dataset):
        replies = Bench(tmp_path / folder, **dataset).ask(offer(request()), collect=True)
        shape = [(cell.outcome, cell.arm, len(cell.numbers)) for cell in read_cells(replies.releases[0].payload)]
        return shape, [message for message in replies.messages if not message.HasField("delivery")]

    assert all_but_the_numbers("full") == all_but_the_numbers("empty", n=0) == all_but_the_numbers("one", n=1)


def test_a_budget_cut_after_acceptance_stops_the_release(tmp_path):
    site = Bench(tmp_path)
    site.ask(offer(request()))

    site.add("--change-budget", budget=1)

    assert "no longer covers it" in site.ask(offer(request()), collect=True).refusal
    assert site.budget() == {"budget": "1", "spent": "0", "reserved": "0"}


def test_a_damaged_snapshot_holds_the_study_up_and_spends_nothing(tmp_path):
    site = Bench(tmp_path)
    [snapshot] = site.home.snapshots.iterdir()
    content = bytearray(snapshot.read_bytes())
    content[len(content) // 2] ^= 1
    snapshot.write_bytes(content)

    replies = site.ask(offer(request()), collect=True)

    assert (replies.answer.reason, replies.releases, site.budget()) == ("has a storage fault", [], UNTOUCHED)
    site.add()
    assert len(site.ask(offer(request()), collect=True).releases) == 1


class TestSharedNoise:
    @pytest.fixture
    def sites(self, tmp_path):
        sites = [Bench(tmp_path, name) for name in "abc"]
        self.roster = Roster(tuple(site.identity.member for site in sites))
        for site in sites:
            site.add(shared_noise={"roster": self.roster.fingerprint, "least_colluders": 1})
        return sites

    def offer(self, roster=None, **keys):
        return offer(request(roster or self.roster, noise="shared", **keys))

    def keys(self, sites, **keys):
        return [site.ask(self.offer(**keys)).answer.key for site in sites]

    def test_a_site_refuses_a_roster_or_colluders_that_its_steward_has_not_agreed_to(self, sites, tmp_path):
        a, b, c = sites
        stranger = Bench(tmp_path, "d")
        without_a = Roster((b.identity.member, c.identity.member))

        assert "does not allow shared noise" in stranger.ask(self.offer()).refusal
        assert "has not pinned" in a.ask(self.offer(Roster((a.identity.member, stranger.identity.member)))).refusal
        assert "requires at least 1" in a.ask(self.offer(colluders=0)).refusal
        everyone = self.offer()
        everyone.request.sharing.colluders = 3
        assert "must be from 0 to 2" in a.ask(everyone).refusal
        a.add(shared_noise={"roster": without_a.fingerprint, "least_colluders": 1})
        assert "lacks this site's own" in a.ask(self.offer(without_a)).refusal
        assert a.budget() == UNTOUCHED

    @pytest.mark.parametrize("fault", ["forged", "another request", "missing", "doubled", "not its own"])
    def test_a_site_refuses_bad_keys(self, sites, fault):
        stale = self.keys(sites)[0]
        foreign = self.keys(sites, name="second")[1]  # which also withdraws the first, and erases its keys
        keys = self.keys(sites)
        forged = signatures.sign_one_time_key(signatures.new_key(), "b", self.offer().digest, keys[1].public_key)
        spoilt, complaint = {
            "forged": ([keys[0], forged, keys[2]], "key of b is not signed"),
            "another request": ([keys[0], foreign, keys[2]], "key of b is not signed"),
            "missing": (keys[:2], "do not match the roster"),
            "doubled": ([*keys, keys[1]], "do not match the roster"),
            "not its own": ([stale, *keys[1:]], "lack the one that this site holds"),
        }[fault]

        assert complaint in sites[0].ask(self.offer(), key_set=KeySet(keys=spoilt)).refusal
        assert sites[0].budget() == UNTOUCHED

    def test_a_key_survives_a_restart_masks_once_and_is_then_erased(self, sites):
        a, keys = sites[0], self.keys(sites)
        with a.home.open_ledger() as ledger:
            private = requests.find(ledger, self.offer().digest).mask_private_key
        assert private in a.home.ledger.read_bytes()
        assert [key.public_key for key in self.keys(sites)] == [key.public_key for key in keys]

        [release] = a.ask(self.offer(), key_set=KeySet(keys=keys)).releases

        assert not any(private in path.read_bytes() for path in a.home.path.rglob("*") if path.is_file())
        a.add(seed=1, shared_noise={"roster": self.roster.fingerprint, "least_colluders": 1})
        sites[1].ask()  # b forgets the study, and then accepts it again with another key
        assert a.ask(self.offer(), key_set=KeySet(keys=self.keys(sites))).releases == [release]

    def test_pending_explains_the_changed_trust(self, sites):
        sites[0].add(approval="manual", shared_noise={"roster": self.roster.fingerprint, "least_colluders": 1})
        sites[0].ask(self.offer())

        words = " ".join(sites[0]("pending").out.split())

        assert "adds only 1/2 of the noise" in words and "holds only if the other sites add their shares" in words
