import pytest
from support import DOSES, DOSES_READING
from support.browser import CHROMIUM, browser
from support.clusters import free_port
from support.servers import BEARER, serving

import rb_distributed as rb

MARKUP = [
    "</script><script>document.title='x'</script>",
    "<img src=http://127.0.0.1:1/ onerror=alert(1)>",
    "{{7*7}}\"'<!--" + "w" * 150,
]


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
@pytest.mark.slow
def test_the_pages_keep_text_as_text_load_nothing_and_fit_a_phone(tmp_path):
    group = rb.Group(name=MARKUP[1], states=MARKUP, rewards=[0, 1, 2])
    rb.Scheduler.create(tmp_path / "s.db", rb.Problem(budget=30, control_share=0.3, group=[group]))
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        for step in range(4):
            decision = scheduler.decide(
                {arm: (n + step) % 3 for n, arm in enumerate([*MARKUP, *range(20)])}, key=f"<i>{step}"
            )
    reading = DOSES_READING | {"bins": [3], "active": ["call", MARKUP[1]]}
    report = rb.fit(DOSES, **reading, rewards=[0, 1], budget=5, out=tmp_path / "fit").report
    port = free_port()
    asked = []
    with serving(tmp_path / "s.db", port, "--engine", "local"), browser() as tab:
        tab.set_extra_http_headers(BEARER)
        tab.on("request", lambda request: asked.append(request.url))
        tab.on("pageerror", asked.append)
        addresses = [report.as_uri(), f"http://127.0.0.1:{port}/?arm=0"]
        for address in addresses:
            tab.goto(address)
            assert MARKUP[1] in tab.inner_text("body")
            assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert tab.evaluate("document.documentElement.scrollWidth") <= 375
        assert [url for url in asked if not str(url).startswith("data:")] == addresses
        assert tab.title() == "Programme s"
        assert "with a 90% interval" in tab.inner_text("body")
        for arm in MARKUP:
            tab.fill("#lookup", arm)
            shown = tab.locator("#found dd").all_inner_texts()
            assert (shown[0], shown[2].endswith(decision.reasons[arm])) == (arm, True)
