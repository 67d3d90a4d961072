import pandas as pd
import pytest

from tests.support.browser import expect
from tests.support.markets import noise, prices, times

HOSTILE = "</script><img src=x onerror=alert(1)>"


def test_the_report_is_self_contained_and_interactive(cli, page, tmp_path):
    returns = noise(6000)
    returns[4000] = 0.03
    wide = {
        "time": pd.to_datetime(times(6000), utc=True),
        "CALM": prices(noise(6000)),
        HOSTILE: prices(returns),
    }
    pd.DataFrame(wide).to_csv(tmp_path / "bars.csv", index=False)
    cli("scan", tmp_path / "bars.csv", "--html", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())

    expect(page.locator("#symbol")).to_have_text(HOSTILE)
    expect(page.locator("#chart .legendtext", has_text="Jump")).to_be_visible()
    assert len(page.evaluate("$('pattern').data[0].y")) == 194
    shares = page.evaluate("$('shares').data[0].y")
    day = returns[3901:4095]
    assert shares[20] == sum(shares) == pytest.approx(0.03**2 / (day**2).sum(), abs=1e-3)
    page.get_by_label("Symbol").select_option("CALM")
    expect(page.locator("#symbol")).to_have_text("CALM")
    page.locator("#events tr").click()
    expect(page.locator("#symbol")).to_have_text(HOSTILE)
    assert page.evaluate("$('chart').layout.xaxis.range.reduce((a, b) => b - a)") == 40
    assert page.locator("img").count() == 0
