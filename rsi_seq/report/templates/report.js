// Sorts and searches the audit list. It reads the page, and is given no data of its own.
(() => {
  const table = document.getElementById("cases");
  if (!table) return;
  const language = document.documentElement.lang;
  const search = document.getElementById("search");
  const shown = document.getElementById("shown");
  const rows = [...table.tBodies[0].rows];
  const collator = new Intl.Collator(language, { numeric: true });

  // Without case or accents, so that "lome" finds "Lomé".
  const fold = (text) =>
    text.normalize("NFD").replace(/\p{M}/gu, "").replace(/’/g, "'").replace(/\s+/g, " ").toLowerCase();
  const texts = rows.map((row) => fold(row.textContent));

  function filter() {
    const wanted = fold(search.value).trim();
    rows.forEach((row, i) => (row.hidden = !texts[i].includes(wanted)));
    const count = rows.filter((row) => !row.hidden).length;
    shown.textContent = shown.dataset.text.replace("#", count.toLocaleString(language));
  }

  // An unknown number comes last, in either direction.
  function compare(a, b, sign) {
    if (!("value" in a.dataset)) return sign * collator.compare(a.textContent, b.textContent);
    const [x, y] = [Number(a.dataset.value), Number(b.dataset.value)];
    return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) : sign * (x - y);
  }

  function sort(heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const column = heading.cellIndex;
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const sorted = [...rows].sort((a, b) => compare(a.cells[column], b.cells[column], sign));
    table.tBodies[0].replaceChildren(...sorted);
  }

  for (const button of table.tHead.querySelectorAll("button")) {
    button.addEventListener("click", () => sort(button.parentNode));
  }
  search.addEventListener("input", filter);
  filter();
})();
