"""Every page of the built site, opened in Chromium with no network."""

import functools
import re
import shutil
import subprocess
import threading
import zipfile
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urldefrag

import nbformat
import pytest
import yaml
from browsing import find_chromium, find_quarto, lacking, open_page

from ppsmooth.teaching._student_copy import is_solution
from tools import ROOT, docs, frames, notebooks, quarto, reference, repository

INSPECT = r"""async () => {
  const main = document.querySelector("main"), faults = [];
  const all = (selector, root = main) => [...root.querySelectorAll(selector)];
  const brief = text => text.trim().slice(0, 90);

  for (const formula of all(".math"))
    if (!formula.querySelector("mjx-container"))
      faults.push("unrendered formula: " + brief(formula.textContent));
  for (const error of all("mjx-merror, mjx-assistive-mml mtext[mathcolor=red]"))
    faults.push("bad formula: " + brief(error.textContent));
  for (const image of all("img")) {
    const where = brief(image.closest(".cell")?.textContent ?? image.src);
    await image.decode().catch(() => faults.push("missing figure: " + where));
    if (!image.alt.trim()) faults.push("no alt text: " + where);
  }
  for (const code of all(".cell-code, .sourceCode"))
    if (/^#\| *(export|default_exp|solution|hide|fig-|code-)/m.test(code.textContent))
      faults.push("raw directive: " + brief(code.textContent));
  for (const block of all("pre"))
    if (block.scrollWidth > block.clientWidth + 1)
      faults.push("cut off: " + brief(block.textContent));

  if (!location.pathname.includes("/toolkit/") && main.textContent.includes("Not attempted yet"))
    faults.push("an exercise's verdict is shown");

  for (const unknown of all(".citation strong, .quarto-unresolved-ref"))
    faults.push("unrendered citation: " + brief(unknown.textContent));

  const prose = main.cloneNode(true);
  const notProse = "pre, code, script, style, mjx-container, .math, .cell-output-display";
  all(notProse, prose).forEach(node => node.remove());
  const raw = {
    "raw directive": /(#\||:::|`|\{[#.][a-z]|\]\(\S+\)|\*\*\w).*/g,
    "unrendered formula": /(\$\$|\$[^\s\d$][^$]*\$|\\[a-zA-Z]{2,}).*/g,
    "unrendered citation": /(?<!\w)@[a-z][\w-]+/g,
  };
  for (const [fault, pattern] of Object.entries(raw))
    for (const [found] of prose.textContent.matchAll(pattern))
      faults.push(`${fault}: ${brief(found)}`);

  return {
    faults,
    links: all("a[href]", document).map(link => link.href),
    sidebar: all("#quarto-sidebar a[href]", document).map(link => link.href),
    ids: all("[id]", document).map(node => node.id),
    figures: all(".cell-output-display img").length,
    solutions: all(".solution-box").map(box => box.lastElementChild.checkVisibility()),
  };
}"""

# Code and tables that are wider than a phone scroll in place, but a formula must be seen whole.
ON_A_PHONE = """async () => {
  await window.MathJax?.startup?.promise;
  const folds = [...document.querySelectorAll(":is(.hint-box, .solution-box):not([open])")];
  folds.forEach(fold => fold.open = true);
  const faults = [...document.querySelectorAll(".math.display")]
    .filter(box => [box, ...box.children].some(one => one.scrollWidth > box.clientWidth + 2))
    .map(box => {
      const source = MathJax.startup.document.getMathItemsWithin(box)[0].math;
      return "formula cut off: " + source.trim().slice(0, 90);
    });
  const {scrollWidth, clientWidth} = document.documentElement;
  if (scrollWidth > clientWidth) {
    const widest = [...document.querySelectorAll("main section, main > *, nav")]
      .findLast(node => node.scrollWidth > clientWidth);
    faults.push("wider than a phone: " + widest?.textContent.trim().slice(0, 90));
  }
  folds.forEach(fold => fold.open = false);
  return faults;
}"""
CROWDED_SLIDES = """() => Reveal.getSlides().filter(slide => {
  const {h, v} = Reveal.getIndices(slide);
  Reveal.slide(h, v);
  return slide.scrollHeight > Reveal.getConfig().height + 20;
}).map(slide => slide.id)"""
DESKTOP, PHONE = {"width": 1400, "height": 1000}, {"width": 375, "height": 800}
PACKAGES = quarto.SITE_TOOLS / "node_modules"
QUESTIONS = ["compare two models", "A/B test", "regression", "pass@k", "how many labels"]
EXPLORED = ROOT / "nbs/course/07_bayes.ipynb"  # quick to run, and its explorer has two sliders


class Local(SimpleHTTPRequestHandler):
    """Serves the site, and MathJax in the place of its CDN.

    Playwright could reroute the requests, but that turns off the browser's cache.
    """

    def translate_path(self, path):
        if path.startswith("/npm/"):
            return str(PACKAGES / re.sub(r"@[\d.]+", "", path.removeprefix("/npm/")))
        return super().translate_path(path)

    def do_GET(self):
        path = Path(file_of(self.translate_path(self.path)))
        if not (path.is_file() and path.name.endswith((".html", "tex-chtml.js"))):
            return super().do_GET()
        self.send_response(200)
        self.send_header("Content-Type", self.guess_type(path))
        self.end_headers()
        cdn = rb"https://cdn\.jsdelivr\.net(?=/npm/@?mathjax)"
        self.wfile.write(re.sub(cdn, b"", path.read_bytes()))

    def end_headers(self):
        self.send_header("Cache-Control", "max-age=3600")
        super().end_headers()

    def log_message(self, *arguments):
        pass


@contextmanager
def serving(folder):
    handler = functools.partial(Local, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def file_of(address):
    """Quarto links to an index page by its folder."""
    return address + "index.html" if address[-1:] in ("", "/") else address


def visit(page, site, base):
    """Inspect each page, and add to its faults the files and links that lead nowhere."""
    seen, failed = {}, []
    page.on("response", lambda response: response.status >= 400 and failed.append(response.url))
    for path in sorted(site.glob("*/**/*.html")):
        name = path.relative_to(site).as_posix()
        page.set_viewport_size(PHONE)  # formulas are broken into lines as the page loads
        page.goto(base + name)
        on_a_phone = page.evaluate(ON_A_PHONE)
        page.set_viewport_size(DESKTOP)
        seen[name] = page.evaluate(INSPECT)
        seen[name]["faults"] += on_a_phone
        seen[name]["faults"] += [f"not found: {url}" for url in failed if "favicon" not in url]
        failed.clear()
    for found in seen.values():
        for link in {link for link in found["links"] if link.startswith(base)}:
            target, anchor = map(unquote, urldefrag(link.removeprefix(base)))
            target = file_of(target)
            if not (site / target).exists() or (anchor and anchor not in seen[target]["ids"]):
                found["faults"].append(f"broken link: {link.removeprefix(base)}")
    return seen


def page_of(notebook):
    return notebook.relative_to(ROOT).with_suffix(".html").as_posix()


@pytest.fixture
def page():
    find_chromium(), find_quarto()
    if not (PACKAGES / "mathjax/tex-chtml.js").exists():
        lacking("MathJax 4: run make site-tools")
    with open_page() as (page, _):
        yield page


def assert_whole(seen, base):
    faults = [f"{name}: {fault}" for name, found in seen.items() for fault in found["faults"]]
    assert not faults, "\n".join(faults)

    sidebar = [link.removeprefix(base) for link in seen["nbs/index.html"]["sidebar"]]
    toolkit = {name for name in seen if name.startswith("nbs/toolkit/")}
    assert set(seen) - set(map(file_of, sidebar)) == toolkit
    assert {base + name for name in toolkit} <= set(seen["nbs/toolkit.html"]["links"])
    chapters = [page_of(path) for path in notebooks() if path.parent.name == "course"]
    assert [link for link in sidebar if link in chapters] == chapters

    for path in notebooks():
        cells, found = nbformat.read(path, as_version=4).cells, seen[page_of(path)]
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        assert found["figures"] == sum("image/png" in out.get("data", {}) for out in outputs), path
        assert bool(found["solutions"]) == any(map(is_solution, cells)), path
        assert not any(found["solutions"]), f"a solution is open in {path}"

    for module in reference.public_modules():
        assert set(module.__all__) <= set(seen[f"reference/{module.__name__}.html"]["ids"])


def figures_in_the_course():
    return sum(
        path.read_bytes().count(b'"image/png": "') for path in ROOT.glob("nbs/course/*.ipynb")
    )


def assert_folds_open_by_keyboard(page, base):
    page.goto(base + page_of(EXPLORED))
    for kind, key in [(".hint-box", "Enter"), (".solution-box", "Space")]:
        summary, body = (
            page.locator(f"{kind} > {part}").first for part in ("summary", "summary + *")
        )
        summary.focus()
        page.keyboard.press("Shift+Tab")
        page.keyboard.press("Tab")
        assert not body.is_visible()
        page.keyboard.press(key)
        assert body.is_visible()


def assert_sliders_move_the_figure(page, base):
    page.goto(base + page_of(EXPLORED))
    image = page.locator(".cell-output-display:has(.explorer) img")
    pictures = {image.screenshot()}
    for name, key, label in [("labels", "End", "200"), ("prior sd", "Home", "0.02")]:
        page.get_by_role("slider", name=name).press(key)
        image.evaluate("image => image.decode()")
        pictures.add(image.screenshot())
        assert f"{name} = {label}" in image.get_attribute("alt")
        assert page.locator(".explorer").get_by_text(label, exact=True).is_visible()
    assert len(pictures) == 3


def assert_search_finds_the_guide_first(page, base):
    page.goto(base)
    page.wait_for_url("**/nbs/index.html")

    def search(words):
        page.locator("#quarto-search input").first.fill(words)
        links = page.locator(f"a.search-result-link[href*='?q={words}']")
        links.first.wait_for()
        return links.evaluate_all("links => links.map(link => link.href)")

    for question in QUESTIONS:
        assert "guide/00_questions" in search(question)[0], question
    found = " ".join(search("GREG"))
    assert "06_direct" in found and "/toolkit/" not in found


def assert_a_visitor_gets_the_package(page, base, site):
    wheel = f"notebooks/{repository.WHEEL}"
    page.goto(base + "nbs/index.html")
    assert f'pip install "{repository.WHEEL}[course]"' in page.locator("main").inner_text()
    assert "ppsmooth/_notebooks/index.ipynb" in zipfile.ZipFile(site / wheel).namelist()
    archived = zipfile.ZipFile(site / repository.STUDENT_COPY).namelist()
    assert {wheel, f"notebooks/course/{EXPLORED.name}"} <= set(archived)

    page.goto(base + page_of(EXPLORED))
    with page.expect_download() as download:
        page.get_by_text("Download the notebook").click()
    assert download.value.suggested_filename == EXPLORED.name
    install = nbformat.read(download.value.path(), as_version=4).cells[1].source
    assert f'%pip install --quiet "{base}{wheel}"' in install


def test_every_page_is_whole(page, tmp_path):
    # One test, because the site takes minutes to build.
    site, cache = tmp_path / "site", tmp_path / "frames"
    assert frames.draw([EXPLORED], cache) == []
    docs.build(tmp_path / "staged", site, "", cache)
    with serving(site) as base:
        seen = visit(page, site, base)
        assert_folds_open_by_keyboard(page, base)
        assert_sliders_move_the_figure(page, base)
        assert_search_finds_the_guide_first(page, base)
        assert_a_visitor_gets_the_package(page, base, site)
        page.goto(base + "slides.html")
        page.wait_for_function("Reveal.isReady()")
        assert page.evaluate(CROWDED_SLIDES) == []
    assert_whole(seen, base)
    assert (site / "course.pdf").read_bytes().count(b"/Subtype /Image") >= figures_in_the_course()
    assert '#settings(("prior sd = 0.02", ' in (tmp_path / "staged/_course/course.qmd").read_text(
        "utf-8"
    )


def test_the_inspection_sees_each_kind_of_fault(page, tmp_path):
    mistakes = {
        "unrendered citation: nobody1999?": "As @nobody1999 says.",
        "bad formula": r"$\nosuchcommand{x}$",
        "unrendered formula": r"\$\\alpha\$",
        "raw directive": "#| export",
        "cut off": '<pre><div style="width: 2000px">a long message</div></pre>',
        "wider than a phone": '<div style="width: 500px">wide</div>',
        "formula cut off": r"$$\rule{500px}{1px}$$",
        "an exercise's verdict": "Not attempted yet",
        "missing figure": "![A plot](nothing.png)",
        "broken link: nbs/nowhere.ipynb": "[there](nowhere.ipynb)",
        "broken link: nbs/#nothing": "[here](#nothing)",
    }

    (tmp_path / "nbs").mkdir()
    (tmp_path / "nbs/index.qmd").write_text("\n\n".join(mistakes.values()))
    settings = yaml.safe_load((ROOT / "_quarto.yml").read_bytes())
    settings |= {"project": {"type": "website"}, "website": {"search": True}}
    (tmp_path / "_quarto.yml").write_text(yaml.safe_dump(settings))
    (tmp_path / "tools").mkdir()
    for name in docs.SITE_FILES:
        shutil.copy(ROOT / name, tmp_path / name)
    subprocess.run([*find_quarto(), "render", tmp_path], check=True)
    with serving(site := tmp_path / "_site") as base:
        faults = "\n".join(visit(page, site, base)["nbs/index.html"]["faults"])
    assert not [fault for fault in mistakes if fault not in faults], faults
