"""Every page of the built site, opened in Chromium with no network."""

import functools
import subprocess
import threading
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urldefrag

import nbformat
import pytest
from browsing import find_chromium, find_quarto, lacking, open_page

from ppsmooth.teaching._student_copy import is_solution
from tools import ROOT, docs, notebooks, quarto, reference

INSPECT = r"""async () => {
  if (window.MathJax) await MathJax.startup.promise;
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
    solutions: all(".solution-box .callout-body").map(body => body.checkVisibility()),
  };
}"""

# What is wider than a phone must scroll in place.
OVERFLOW = """() => {
  const {scrollWidth, clientWidth} = document.documentElement;
  if (scrollWidth <= clientWidth) return [];
  const widest = [...document.querySelectorAll("main section, main > *, nav")]
    .findLast(node => node.scrollWidth > clientWidth);
  return ["wider than a phone: " + widest?.textContent.trim().slice(0, 90)];
}"""
CROWDED_SLIDES = """() => Reveal.getSlides().filter(slide => {
  const {h, v} = Reveal.getIndices(slide);
  Reveal.slide(h, v);
  return slide.scrollHeight > Reveal.getConfig().height + 20;
}).map(slide => slide.id)"""
DESKTOP, PHONE = {"width": 1400, "height": 1000}, {"width": 375, "height": 800}


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@contextmanager
def serving(folder):
    handler = functools.partial(Quiet, directory=folder)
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
        page.goto(base + name)
        seen[name] = page.evaluate(INSPECT)
        page.set_viewport_size(PHONE)
        seen[name]["faults"] += page.evaluate(OVERFLOW)
        page.set_viewport_size(DESKTOP)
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
    """A page that gets from a local copy the MathJax that Quarto's pages fetch on viewing."""
    find_chromium(), find_quarto()
    if not (mathjax := quarto.SITE_TOOLS / "node_modules/mathjax/es5").is_dir():
        lacking("MathJax: run make site-tools")

    def local_mathjax(route):
        path = mathjax / route.request.url.split("/es5/")[1]
        route.fulfill(path=path, headers={"Access-Control-Allow-Origin": "*"})

    with open_page() as (page, _):
        page.route("**/mathjax@*/es5/**", local_mathjax)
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


def test_every_page_is_whole(page, tmp_path):
    site = tmp_path / "site"
    docs.build(tmp_path / "staged", site, "https://github.com/owner/name")
    with serving(site) as base:
        seen = visit(page, site, base)
        page.goto(base + "nbs/course/04_populations.html")
        page.locator(".solution-box .callout-header").first.click()
        page.locator(".solution-box .callout-body").first.wait_for()
        page.goto(base)
        page.wait_for_url("**/nbs/index.html")
        page.locator("#quarto-search input").first.fill("GREG")
        page.locator("a.search-result-link[href*='06_direct']").first.wait_for()
        assert not page.locator("a.search-result-link[href*='/toolkit/']").count()
        page.goto(base + "slides.html")
        page.wait_for_function("Reveal.isReady()")
        assert page.evaluate(CROWDED_SLIDES) == []
    assert_whole(seen, base)
    assert (site / "course.pdf").read_bytes().count(b"/Subtype /Image") >= figures_in_the_course()


def test_the_inspection_sees_each_kind_of_fault(page, tmp_path):
    mistakes = {
        "unrendered citation: nobody1999?": "As @nobody1999 says.",
        "bad formula": r"$\nosuchcommand{x}$",
        "unrendered formula": r"\$\\alpha\$",
        "raw directive": "#| export",
        "cut off": f'<pre style="white-space: pre">{"a long message " * 20}</pre>',
        "wider than a phone": '<div style="width: 500px">wide</div>',
        "an exercise's verdict": "Not attempted yet",
        "missing figure": "![A plot](nothing.png)",
        "broken link: nbs/nowhere.ipynb": "[there](nowhere.ipynb)",
        "broken link: nbs/#nothing": "[here](#nothing)",
    }

    (tmp_path / "nbs").mkdir()
    (tmp_path / "nbs/index.qmd").write_text("\n\n".join(mistakes.values()))
    settings = f"project: {{type: website}}\nbibliography: {ROOT / 'references.bib'}"
    (tmp_path / "_quarto.yml").write_text(settings)
    subprocess.run([*find_quarto(), "render", tmp_path], check=True)
    with serving(site := tmp_path / "_site") as base:
        faults = "\n".join(visit(page, site, base)["nbs/index.html"]["faults"])
    assert not [fault for fault in mistakes if fault not in faults], faults
