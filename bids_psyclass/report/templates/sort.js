for (const table of document.querySelectorAll("table.sortable")) {
  const heads = [...table.tHead.rows[0].cells];
  heads.forEach((head, column) => {
    const text = (row) => row.cells[column].textContent.trim().replace("−", "-");
    const number = (row) => Number(text(row).match(/^(?:< )?(-?[\d.]+)(?![\d-])/)?.[1] ?? NaN);
    const sort = () => {
      const sign = head.ariaSort === "ascending" ? -1 : 1;
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.ariaSort = sign > 0 ? "ascending" : "descending";
      const rows = [...table.tBodies[0].rows];
      rows.sort((a, b) => sign * (number(a) - number(b) || text(a).localeCompare(text(b), "en", { numeric: true })));
      table.tBodies[0].append(...rows);
    };
    head.tabIndex = 0;
    head.addEventListener("click", sort);
    head.addEventListener("keydown", (event) => void (event.key === "Enter" && sort()));
  });
}
