// Under the pointer, every chart on the timeline shows its values for the same moment.
const columns = JSON.parse(document.querySelector("main").dataset.columns);

const charts = [...document.querySelectorAll("[data-readouts]")].map((plot) => {
  const add = (className) =>
    plot.appendChild(Object.assign(document.createElement("div"), { className, hidden: true }));
  const readouts = JSON.parse(plot.dataset.readouts);
  return { plot, readouts, cursor: add("cursor"), label: add("readout") };
});

function nearestColumn(event) {
  const box = event.currentTarget.getBoundingClientRect();
  const distances = columns.map(([at]) => Math.abs(at - (event.clientX - box.left) / box.width));
  return distances.indexOf(Math.min(...distances));
}

function show(event) {
  const index = nearestColumn(event);
  const [at, when] = columns[index];
  for (const { plot, readouts, cursor, label } of charts) {
    label.textContent = (plot === event.currentTarget ? `${when}\n` : "") + readouts[index];
    cursor.style.left = label.style.left = `${100 * at}%`;
    label.style.translate = `${-100 * at}%`;
    cursor.hidden = label.hidden = false;
  }
}

function hide(event) {
  if (event.pointerType === "touch") return; // A finger leaves as soon as it has tapped.
  for (const { cursor, label } of charts) cursor.hidden = label.hidden = true;
}

for (const { plot } of charts) {
  plot.addEventListener("pointermove", show);
  plot.addEventListener("pointerdown", show);
  plot.addEventListener("pointerleave", hide);
}
