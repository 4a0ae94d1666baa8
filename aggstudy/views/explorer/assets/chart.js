// What the line and heat map views share: the grid of panels, ticks, failure marks and hovering.

const INK = "#1c2530";
const MOST_PANELS = 9;
const MOST_MARKS = 300;
const CHARACTER_WIDTH = 7;
const VIRIDIS = ["#440154", "#482878", "#3e4989", "#31688e", "#26828e", "#1f9e89", "#35b779", "#6ece58", "#b5de2b", "#fde725"];
const PLOTLY_CONFIG = { displayModeBar: false, showTips: false, typesetMath: false };

// Plotly reads its strings as a kind of HTML.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const finite = (value) => (Number.isFinite(value) ? value : null);
const onPanel = (n) => ({ xaxis: `x${n ? n + 1 : ""}`, yaxis: `y${n ? n + 1 : ""}` });

function shorten(text, width) {
  const most = Math.max(6, Math.floor(width / CHARACTER_WIDTH));
  return text.length > most ? `${text.slice(0, most - 1)}…` : text;
}

// Arrange `count` panels, `gap` pixels apart, in rows that are as even as the width allows.
function panelGrid(count, width, gap) {
  const rows = Math.ceil(count / Math.max(1, Math.floor(width / 270)));
  const columns = Math.ceil(count / rows);
  const panelWidth = (width - 70 - gap * (columns - 1)) / columns;
  const panelHeight = rows > 1 ? 200 : Math.min(380, Math.max(260, panelWidth));
  return { count, rows, columns, gap, width, panelWidth, panelHeight };
}

// `axesOf(n)` gives the settings of the x and y axes of panel n.
function panelLayout(slice, shown, grid, axesOf) {
  const above = slice.facet ? 26 : 6;
  const below = slice.x?.kind === "text" ? 64 : 34;
  const height = grid.rows * (above + grid.panelHeight + below) - below;
  const layout = {
    width: grid.width,
    height: height + 90,
    margin: { l: 60, r: 10, t: 36, b: 54 },
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    hovermode: "closest",
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    annotations: [],
  };
  shown.facet.forEach((k, n) => {
    const column = n % grid.columns;
    const left = (column * (grid.panelWidth + grid.gap)) / (grid.width - 70);
    const right = Math.min(1, left + grid.panelWidth / (grid.width - 70));
    const top = 1 - (Math.floor(n / grid.columns) * (above + grid.panelHeight + below) + above) / height;
    const { xaxis, yaxis } = onPanel(n);
    const { x, y } = axesOf(n);
    const common = { automargin: true, zeroline: false, gridcolor: "#e6e9ed", linecolor: "#8b95a1", ticks: "outside", ticklen: 3 };
    if (n + grid.columns < grid.count) delete x.title;
    if (column > 0) delete y.title;
    layout[`xaxis${xaxis.slice(1)}`] = { ...common, ...x, anchor: yaxis, domain: [left, right] };
    layout[`yaxis${yaxis.slice(1)}`] = { ...common, ...y, anchor: xaxis, domain: [Math.max(0, top - grid.panelHeight / height), top] };
    if (slice.facet) layout.annotations.push(panelTitle(shorten(equation(slice.facet, k), grid.panelWidth), (left + right) / 2, top));
  });
  return layout;
}

function panelTitle(text, x, y) {
  return { text: `<b>${plain(text)}</b>`, x, y, xref: "paper", yref: "paper", xanchor: "center", yanchor: "bottom", showarrow: false };
}

const axisTitle = (text) => ({ text: plain(text ?? ""), font: { size: 13 } });

// An axis on which the labels at `positions` stand at 0, 1, 2 and so on.
function evenAxis(axis, positions, mostTicks) {
  const every = Math.ceil(positions.length / Math.max(2, mostTicks));
  const tickvals = range(positions.length).filter((n) => n % every === 0);
  return {
    type: "linear",
    title: axisTitle(axis?.name),
    range: [-0.5, positions.length - 0.5],
    showgrid: false,
    tickvals,
    ticktext: tickvals.map((n) => plain(shorten(axis?.labels[positions[n]] ?? "", 130))),
  };
}

function labelWidth(axis, positions) {
  const longest = positions.reduce((most, i) => Math.max(most, axis?.labels[i].length ?? 0), 0);
  return CHARACTER_WIDTH * (longest + 1);
}

// How many ticks fit along x. Text is allowed to slant, as its labels cannot be interpolated.
function ticksAcross(axis, positions, width) {
  return Math.floor(width / (axis?.kind === "text" ? 16 : labelWidth(axis, positions) + 8));
}

// Mark the points ({x, y, cell}) at which replicates failed; of very many, those with the most.
function failureMarks(slice, points, grid, marker) {
  const failed = ({ cell }) => slice.failed(...cell);
  const marked = points.sort((a, b) => failed(b) - failed(a)).slice(0, MOST_MARKS / grid.count);
  const [x, y] = ["x", "y"].map((key) => marked.map((point) => point[key]));
  return { meta: "failed", x, y, mode: "markers", marker, hoverinfo: "skip", showlegend: false };
}

// A trace that can be hovered has `cellAt(point)`, so that no text is made until it is wanted.
async function drawChart(slice, { traces, layout }) {
  const chart = byId("chart");
  const tooltip = byId("tooltip");
  await Plotly.react(chart, traces, layout, PLOTLY_CONFIG);
  chart.setAttribute("aria-label", `Chart of ${slice.figure.title}. The table view has its numbers.`);
  for (const event of ["plotly_hover", "plotly_click", "plotly_unhover"]) chart.removeAllListeners(event);
  const show = ({ points: [point], event }) => {
    tooltip.textContent = describeCell(slice, traces[point.curveNumber].cellAt(point));
    tooltip.hidden = false;
    const { clientX, clientY } = event.changedTouches?.[0] ?? event;
    tooltip.style.left = `${Math.max(4, Math.min(clientX + 14, innerWidth - tooltip.offsetWidth - 20))}px`;
    tooltip.style.top = `${Math.max(4, clientY - tooltip.offsetHeight - 12)}px`;
  };
  chart.on("plotly_hover", show);
  chart.on("plotly_click", show);
  chart.on("plotly_unhover", () => (tooltip.hidden = true));
}
