"""Spend follows the patients, whatever their dataset and cohort are called."""

import pytest

from tests.site_agent.bench import Bench, offer, request


@pytest.fixture
def site(tmp_path):
    """Its dataset "trial" has spent the whole budget."""
    site = Bench(tmp_path, budget=1.5)
    site.spend()
    return site


def add_other(site, *options, ok=True, **keys):
    """A dataset from another file, which no origin ties to the first."""
    first, site.folder = site.folder, site.folder.with_name("other-files")
    try:
        return site.add(*options, ok=ok, **{"name": "other", "seed": 1, "budget": 1.5} | keys)
    finally:
        site.folder = first


def refuses(site, dataset):
    return "only 0 of the budget" in site.ask(offer(request(name="again", dataset=dataset)), collect=True).refusal


def test_a_new_cohort_does_not_shed_what_a_removed_dataset_of_the_old_one_spent(site):
    assert "second budget" not in add_other(site, cohort="trial").err
    site("remove", "trial")

    assert "--start-afresh" in add_other(site, cohort="renamed").err
    assert refuses(site, "other")
    add_other(site, cohort="renamed twice")
    assert site.budget("other")["spent"] == "1.5"


def test_a_new_export_under_a_new_cohort_does_not_shed_it(site):
    add_other(site, name="trial", cohort="renamed")

    assert refuses(site, "trial")


def test_a_new_name_for_both_does_not_shed_it_either(site):
    site("remove", "trial")

    assert 'also added under the cohort "trial"' in site.add(name="twin", budget=1.5).err
    assert refuses(site, "twin")


def test_linked_cohorts_count_each_others_later_spends_and_reservations(tmp_path):
    site = Bench(tmp_path)
    add_other(site, cohort="trial", budget=3)
    add_other(site, cohort="renamed", budget=3)

    site.spend(dataset="other")
    site.ask(offer(request()))

    assert site.budget() == site.budget("other") == {"budget": "3", "spent": "1.5", "reserved": "1.5"}


def test_a_move_to_a_larger_budget_is_a_change_of_budget(site):
    assert "--change-budget" in site.add(cohort="richer", budget=30, ok=False).err

    site.add("--change-budget", cohort="richer", budget=30)

    assert site.budget() == {"budget": "30", "spent": "1.5", "reserved": "0"}


@pytest.mark.parametrize("linked_first", [False, True])
def test_starting_afresh_is_explicit_recorded_and_lasting(site, linked_first):
    add_other(site, cohort="trial")
    assert "answers for no other" in site.add("--start-afresh", budget=1.5, ok=False).err
    if linked_first:
        site.add(cohort="new patients", budget=1.5)

    site.add("--start-afresh", cohort="new patients", budget=1.5)

    [act] = site.events("started afresh")
    assert (act["cohort"], act["leaving"]) == ("new patients", ["trial"]) and act["by"]
    site.add(cohort="new patients", budget=1.5)
    assert (site.budget()["spent"], site.budget("other")["spent"]) == ("0", "1.5")
    site.spend(name="second")
    assert (site.budget()["spent"], site.budget("other")["spent"]) == ("1.5", "1.5")


def test_other_patients_have_a_budget_of_their_own(site):
    assert "Warning" not in add_other(site).err
    assert site.spend(dataset="other")
