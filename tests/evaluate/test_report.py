import json
import os
import re
import subprocess
from html.parser import HTMLParser

import matplotlib.image
import pytest

from conf.runs.folder import write_new
from evaluate.report.comparison_page import comparison_page


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [
            value for key, value in attrs if key in ("src", "href", "srcset", "data", "action")
        ]

    def handle_data(self, data):
        self.text += data


def test_the_report_opens_with_its_verdict_and_holds_everything_itself(default_run):
    html = (default_run / "report.html").read_text()
    page = Page(html)
    assert all(link.startswith("data:") for link in page.links)
    assert not page.tags & {"script", "iframe", "object"}
    assert not re.search(r"url\(|@import", html)
    sections = [
        "Data sheet",
        "Checks",
        "The law",
        "The frontier",
        "Closed loop (simulated)",
        "Faults (simulated)",
        "Part tolerances",
        "Training",
        "Cost on the target",
    ]
    positions = [
        html.index('<div class="verdict pass">'),
        *(html.index(f"<h2>{title}") for title in sections),
    ]
    assert positions == sorted(positions)
    assert html.count("<img") == 9


@pytest.mark.slow
def test_chromium_renders_it_without_a_request(default_run, tmp_path, tool):
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]

    def requests_of(page):
        log, picture = tmp_path / "log.json", tmp_path / "page.png"
        line = [
            tool("chromium"),
            *flags,
            f"--log-net-log={log}",
            f"--screenshot={picture}",
            "--window-size=1100,7000",
        ]
        subprocess.run([*line, page.as_uri()], check=True, capture_output=True, timeout=120)
        events = [event.get("params", {}) for event in json.loads(log.read_text())["events"]]
        # The browser's own housekeeping has no page as its origin.
        return {
            e["url"]
            for e in events
            if "url" in e and "file://" in e.get("network_isolation_key", "")
        }, picture

    (tmp_path / "leaky.html").write_text('<img src="http://localhost/leak.png">')
    assert requests_of(tmp_path / "leaky.html")[0] == {"http://localhost/leak.png"}
    requests, picture = requests_of(default_run / "report.html")
    assert requests == set()
    pixels = matplotlib.image.imread(picture)[4000:, :, :3]
    assert (pixels.std(axis=2) > 0.1).sum() > 0.03 * 1100 * 1400, (
        "the coloured maps should be drawn"
    )


def test_users_text_stays_text_in_a_page(default_run):
    summary = json.loads((default_run / "summary.json").read_text())
    page = Page(
        comparison_page(
            {"<script>x</script> $\\bad{$": summary, "other": summary | {"passed": False}}
        )
    )
    assert "script" not in page.tags
    assert "<script>x</script>" in page.text
    assert "FAILED" in page.text


def test_a_page_never_replaces_a_file(tmp_path):
    names = [write_new(tmp_path, "page.html", content).name for content in (b"first", b"second")]
    assert names == ["page.html", "page_2.html"]
    assert (tmp_path / "page.html").read_bytes() == b"first"
