"""Browser test of the candidates under "Why?"."""

from playwright.sync_api import expect

import fssc
from tests.helpers.browser import disable_prefetch, locate_score_card, wait_until_idle


def test_clicking_a_candidate_applies_it(page, open_url):
    result = fssc.cluster(fssc.load_sample("subspaces", n_subspaces=3, n_per_subspace=20))
    worst_index = min(range(len(result.candidates)), key=lambda index: result.with_candidate(index).scores.accuracy)
    assert result.with_candidate(worst_index).scores.accuracy < result.scores.accuracy
    disable_prefetch(page)
    open_url("/?data=subspaces&n_subspaces=3&n_per_subspace=20")
    page.get_by_role("button", name="Suggest").click()
    wait_until_idle(page)
    expect(page.locator(".plain")).not_to_be_empty()
    page.get_by_role("button", name="Why?").click()
    rows = page.locator(".candidates tbody tr")
    expect(rows.locator("button")).to_have_text([candidate.title for candidate in result.candidates])
    for index in (worst_index, 0):
        rows.nth(index).click()
        expect(rows.nth(index).locator("button")).to_have_attribute("aria-pressed", "true")
        expect(locate_score_card(page)).to_have_text(f"{result.with_candidate(index).scores.accuracy:.1%}")
