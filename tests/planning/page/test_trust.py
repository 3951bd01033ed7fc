import pytest

import apportion
from apportion.planning.page.trust import trust_page
from tests.pages.helpers import block, draw_all, inputs

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")


def test_the_trust_page_names_the_dominant_source():
    page = trust_page(apportion.review_trust(*inputs()))
    assert page.lead[1].startswith("The dominant source is _good")
    assert block(page, "Pair by pair").frame["Source"].to_list()[:2] == ["_good", "_good"]
    assert block(page, "Where trust has settled").frame["Most trusted"].to_list() == ["_good"] * 3
    assert len(draw_all(page)) == 3
