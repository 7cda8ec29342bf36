// What the pages do that Quarto's own scripts do not.

const SITE_ROOT = new URL("..", document.currentScript.src);

// MathJax reads this as it loads. A formula that is wider than the page is broken into lines.
window.MathJax = {
  output: { displayOverflow: "linebreak", linebreaks: { inline: false } },
  // On a phone, equations that stand side by side get a line each.
  tex: {
    preFilters: [({ math }) => {
      if (math.display && matchMedia("(max-width: 500px)").matches)
        math.math = math.math.replace(/,\s*\\qquad/g, ",\\mmlToken{mspace}[linebreak=newline]{}");
    }],
  },
  // Matching the text's small letters would make formulas a fifth larger than the text.
  chtml: { matchFontHeight: false },
  // Screen readers get MathML. Spoken forms would take longer to make than the page itself.
  options: { menuOptions: { settings: { enrich: false, assistiveMml: true } } },
};

// The sliders choose among the pictures that tools/frames.py drew.
function startExplorer(panel) {
  const image = [...panel.previousElementSibling.querySelectorAll("img")].pop();
  const sliders = [...panel.querySelectorAll("input")];
  const described = image.alt;

  function show() {
    const settings = sliders.map(slider => {
      const label = JSON.parse(slider.dataset.labels)[slider.value];
      slider.nextElementSibling.textContent = label;
      slider.setAttribute("aria-valuetext", label);
      return `${slider.name} = ${label}`;
    });
    const frame = sliders.map(slider => slider.value).join("-");
    image.src = new URL(`${panel.dataset.frames}/${frame}.png`, SITE_ROOT);
    const atStart = sliders.every(slider => slider.value === slider.defaultValue);
    image.alt = atStart ? described : `At ${settings.join(", ")}. At the start: ${described}`;
  }

  image.closest(".cell-output-display").prepend(panel);
  panel.addEventListener("input", show);
  panel.hidden = false;
}

// A notebook names the wheel by a relative path, which holds only inside the student copy.
// One that is downloaded alone gets the wheel's address on this site.
async function downloadNotebook(event) {
  event.preventDefault();
  const address = event.currentTarget.href;
  const text = await (await fetch(address)).text();
  const whole = text.replace(/(\.\.?\/)+ppsmooth-[\w.-]+\.whl/, path => new URL(path, address));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([whole], { type: "application/x-ipynb+json" }));
  link.download = address.split("/").pop();
  link.click();
}

// Quarto's search cannot prefer a page. Where the guide to questions has a heading with the
// words asked for, that section goes first, ahead of the chapters that teach the theory.
function preferTheGuide() {
  const search = Fuse.prototype.search;
  Fuse.prototype.search = function (query, { limit }) {
    const answers = ({ item }) =>
      item.href.includes("guide/00_questions") &&
      item.section.toLowerCase().includes(query.trim().toLowerCase());
    return search.call(this, query).sort((a, b) => answers(b) - answers(a)).slice(0, limit);
  };
}

document.addEventListener("DOMContentLoaded", () => {
  preferTheGuide();
  document.querySelectorAll(".explorer").forEach(startExplorer);
  for (const link of document.querySelectorAll("a[download][href$='.ipynb']"))
    link.addEventListener("click", downloadNotebook);
});
