const collator = new Intl.Collator(undefined, { numeric: true });

function compare(one, other) {
  if (one.dataset.value && other.dataset.value) return one.dataset.value - other.dataset.value;
  return collator.compare(one.textContent, other.textContent);
}

for (const table of document.querySelectorAll("table")) {
  const body = table.tBodies[0], rows = [...body.rows], heads = [...table.tHead.rows[0].cells];
  const controls = document.querySelector(`[data-table="${table.id}"]`);

  // Rows that are filtered out leave the table, so that a print has the first of those shown.
  function show() {
    const text = controls?.querySelector("input").value.toLowerCase() ?? "";
    const action = controls?.querySelector("select")?.value;
    const shown = rows.filter(row =>
      (!action || row.dataset.action === action) &&
      [...row.cells].some(cell => cell.textContent.toLowerCase().includes(text)));
    body.replaceChildren(...shown);
    if (controls) controls.querySelector("output").value = `${shown.length} of ${rows.length} rows`;
  }

  heads.forEach((head, column) => head.addEventListener("click", () => {
    const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    heads.forEach(other => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    rows.sort((one, other) => sign * compare(one.cells[column], other.cells[column]));
    show();
  }));
  controls?.addEventListener("input", show);
}
