const value = (row, column) => {
  const text = row.cells[column].textContent, number = parseFloat(text.replace(/[<>,(]/g, ""));
  return Number.isNaN(number) || text.includes(":") ? text : number + text.startsWith(">") * 1e-3;
};
for (const table of document.querySelectorAll(".list table")) {
  const body = table.tBodies[0];
  [...table.tHead.rows[0].cells].forEach((head, column) => {
    const button = Object.assign(document.createElement("button"), {textContent: head.textContent});
    head.replaceChildren(button);
    button.onclick = () => {
      const sign = head.ariaSort === "ascending" ? -1 : 1;
      for (const other of head.parentNode.cells) other.ariaSort = null;
      head.ariaSort = sign > 0 ? "ascending" : "descending";
      const order = (a, b) => (a > b) - (a < b);
      body.append(...[...body.rows].sort((a, b) => sign * order(value(a, column), value(b, column))));
    };
  });
}
document.querySelector("#kind")?.addEventListener("change", ({target}) => {
  const table = document.querySelector("#candidates table");
  const column = [...table.tHead.rows[0].cells].findIndex(head => head.textContent === "Kind");
  for (const row of table.tBodies[0].rows) row.hidden = !row.cells[column].textContent.includes(target.value);
});
