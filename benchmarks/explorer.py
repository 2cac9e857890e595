"""How soon the explorer answers a slider on geant, timed inside Chromium against real JupyterLab.

    python benchmarks/explorer.py

Each time runs from the key press to the moment at which the page holds the new content, with its picture decoded.
"""

import statistics
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "explorer"))
from explorer_page import chromium, explorer_page

MOVES = {
    "p": ["ArrowRight"] * 5 + ["ArrowLeft"] * 5,
    "epsilon": ["ArrowLeft"] * 5 + ["ArrowRight"] * 5,
    "demand ×": ["ArrowRight"] * 3 + ["ArrowLeft"] * 3,
    "budget b": ["ArrowLeft"] * 7 + ["ArrowRight"] * 7,
}
STOPWATCH = """panel => {
    const earlier = new Set(panel.querySelectorAll("img, .wb-lower"));
    const fresh = selector => new Promise(done => {
        const observer = new MutationObserver(async () => {
            const found = [...panel.querySelectorAll(selector)].find(element => !earlier.has(element));
            if (!found) return;
            observer.disconnect();
            await found.decode?.().catch(() => {});
            done(performance.now());
        });
        observer.observe(panel, {subtree: true, childList: true});
    });
    const pressed = new Promise(done => {
        panel.addEventListener("keydown", () => done(performance.now()), {once: true, capture: true});
    });
    const views = [".wb-lower", ".widget-html:not(.wb-stale) img", ".wb-risk-map:not(.wb-stale) img"];
    window.times = Promise.all([pressed, ...views.map(fresh)])
        .then(([start, ...ends]) => ends.map(end => (end - start) / 1000));
}"""


def main() -> None:
    if not chromium():
        sys.exit("this benchmark needs Chromium on PATH, or its path in WORKBENCH_BROWSER")
    print("| slider | moves | numbers | first picture | slowest first picture | map |")
    print("|---|---|---|---|---|---|")
    with explorer_page() as explorer:
        for label, keys in MOVES.items():
            times = []
            for key in keys:
                explorer.panel.evaluate(STOPWATCH)
                explorer.press(label, key)
                times.append(explorer.page.evaluate("window.times"))
                explorer.settle()
            numbers, picture, risk_map = map(statistics.median, zip(*times, strict=True))
            slowest = max(row[1] for row in times)
            seconds = " | ".join(f"{value:.2f} s" for value in (numbers, picture, slowest, risk_map))
            print(f"| {label} | {len(keys)} | {seconds} |", flush=True)


if __name__ == "__main__":
    main()
