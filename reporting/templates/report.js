const PRINT_WIDTH = "175mm";
const MIN_WIDTH = 240; // plotly.js throws where it has no room
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const AXIS = { automargin: true, fixedrange: true, zeroline: false, gridcolor: "#eef1f4", title: { standoff: 6 } };
const STYLE = {
  font: { family: "system-ui, sans-serif", size: 12, color: "#1c2430" },
  margin: { l: 10, r: 10, t: 10, b: 10 },
  legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
  xaxis: { ...AXIS, tickangle: 0 },
  yaxis: AXIS,
};

// Figures are drawn when they become visible, and again when their width has changed.
function draw() {
  for (const chart of all(".chart")) {
    const width = Math.max(MIN_WIDTH, chart.clientWidth);
    if (chart.closest("details:not([open]), [hidden]") || chart.drawnAt === width) continue;
    chart.drawnAt = width;
    if (chart.layout) {
      Plotly.relayout(chart, { width });
    } else {
      const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
      Plotly.newPlot(chart, data, { ...layout, width, template: { layout: STYLE } }, { displayModeBar: false, showTips: false });
    }
  }
}

function choose(select) {
  for (const part of all(`[data-of="${select.id}"]`)) part.hidden = part.dataset.value !== select.value;
  draw();
}

const timeline = () => document.querySelector("#timeline [data-of]:not([hidden]) .chart");
const zoom = (range) => Plotly.relayout(timeline(), { "xaxis.range": [...range] });

for (const select of all("select")) {
  select.onchange = () => {
    const range = timeline().layout.xaxis.range;
    choose(select);
    zoom(range); // another monitor is shown over the same stretch of time
  };
}
for (const box of all("input[data-kind]")) {
  box.onchange = () => {
    for (const row of all(`.case[data-kind="${box.dataset.kind}"]`)) row.hidden = !box.checked;
    draw();
  };
}
for (const button of all("[data-extent]")) {
  button.onclick = () => {
    for (const select of all("#monitor")) {
      select.selectedIndex = 0;
      choose(select);
    }
    zoom(JSON.parse(button.dataset.extent));
    document.querySelector("#timeline").scrollIntoView();
  };
}
document.querySelector("#whole").onclick = () => zoom(JSON.parse(timeline().nextElementSibling.textContent).layout.xaxis.range);

// For printing, unfold all sections and draw the figures at the paper's width.
let folded = [];
addEventListener("beforeprint", () => {
  folded = all("details.section:not([open]), details.reasons:not([open])");
  for (const section of folded) section.open = true;
  document.body.style.width = PRINT_WIDTH;
  draw();
});
addEventListener("afterprint", () => {
  for (const section of folded) section.open = false;
  document.body.style.width = "";
  draw();
});

document.addEventListener("toggle", draw, true);
addEventListener("resize", draw);
draw();
