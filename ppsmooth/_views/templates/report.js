// The page is complete without this, which lets a reader sort, search and shorten its tables.
const SEARCH_FROM = 6; // fewer rows are taken in at a glance
const SHORT = 25, SHORTEN_FROM = 60; // a longer table would bury what follows it
const words = new Intl.Collator("en", { numeric: true }); // "week 2" comes before "week 10"

// A cell sorts by its data-key, else by the number that it starts with, else as text.
function keyOf(cell, asText) {
  const text = (cell.dataset.key ?? cell.textContent).trim();
  if (asText) return text;
  const number = parseFloat(text.replaceAll(",", ""));
  return Number.isNaN(number) ? null : number;
}

function sortRows(body, column, direction) {
  const cells = [...body.rows].map((row) => row.cells[column]);
  const asText = cells.some((cell) => !("key" in cell.dataset) && /^[^-+\d]/.test(cell.textContent.trim()));
  const keyed = cells.map((cell) => ({ row: cell.parentNode, key: keyOf(cell, asText) }));
  keyed.sort((a, b) => {
    if (a.key === null || b.key === null) return (a.key === null) - (b.key === null);
    return direction * (asText ? words.compare(a.key, b.key) : a.key - b.key);
  });
  for (const { row } of keyed) body.append(row);
}

function equip(table) {
  const body = table.tBodies[0], count = body.rows.length, frame = table.closest(".wide") ?? table;
  const box = Object.assign(document.createElement("input"), { type: "search", placeholder: "Find a name" });
  const more = Object.assign(document.createElement("button"), { className: "more" });
  let short = count >= SHORTEN_FROM;

  function refresh() {
    const wanted = box.value.trim().toLowerCase();
    let found = 0;
    for (const row of body.rows) {
      const names = [...row.querySelectorAll(".name, .side")].map((cell) => cell.textContent).join(" ");
      const matches = names.toLowerCase().includes(wanted);
      found += matches;
      row.hidden = !matches || (short && found > SHORT);
    }
    more.hidden = !short || found <= SHORT;
    more.textContent = `Show all ${found.toLocaleString("en")} rows`;
  }

  box.setAttribute("aria-label", box.placeholder);
  box.addEventListener("input", refresh);
  more.addEventListener("click", () => { short = false; refresh(); });
  if (count >= SEARCH_FROM) frame.before(box);
  if (short) frame.after(more);
  refresh();

  const heads = [...table.querySelectorAll("thead th[scope=col]")];
  for (const head of count > 1 ? heads : []) {
    const button = document.createElement("button");
    button.append(...head.childNodes);
    head.append(button);
    head.addEventListener("click", () => {
      const rising = head.getAttribute("aria-sort") !== "ascending";
      for (const other of heads) other.removeAttribute("aria-sort");
      head.setAttribute("aria-sort", rising ? "ascending" : "descending");
      sortRows(body, head.cellIndex, rising ? 1 : -1);
      refresh();
    });
  }
}

document.querySelectorAll("table.sortable").forEach(equip);
// Paper cannot be unfolded.
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((fold) => (fold.open = true)));
