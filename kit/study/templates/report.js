// The report's two menus swap the data of the map and the fan.
const element = (id) => document.getElementById(id);
const content = JSON.parse(element("content").textContent);

function tag(name, className, ...children) {
  const made = Object.assign(document.createElement(name), { className });
  made.append(...children);
  return made;
}

function fillMenu(id, labels, first) {
  element(id).append(...labels.map((label) => new Option(label)));
  element(id).selectedIndex = first;
}

function sourceWith(figure, column) {
  const sources = figure.renderers.map((renderer) => renderer.data_source);
  return sources.find((source) => source.columns().includes(column));
}

function drawMap(map, indicator) {
  const source = sourceWith(map, "code");
  const value = [...source.get_column("code")].map((code) => indicator.changes[code] ?? NaN);
  const marker = value.map((x) => (Number.isNaN(x) ? "x" : "circle"));
  const { reach } = indicator;
  const [bar] = map.right;
  bar.color_mapper.setv({ low: -reach, high: reach, palette: content.palettes[indicator.palette] });
  bar.title = indicator.mapLabel;
  const columns = source.columns().map((name) => [name, source.get_column(name)]);
  source.data = { ...Object.fromEntries(columns), value, marker };
  map.title.text = indicator.name;
}

function drawFan(figure, indicator, station) {
  const fan = station.fans[indicator.key] ?? {};
  for (const source of new Set(figure.renderers.map((renderer) => renderer.data_source))) {
    const names = source.columns().filter((name) => name !== "year");
    const rows = [...station.years.keys()].filter((i) => names.every((name) => fan[name]?.[i] != null));
    const picked = names.map((name) => [name, rows.map((i) => fan[name][i])]);
    source.data = { year: rows.map((i) => station.years[i]), ...Object.fromEntries(picked) };
  }
  const [axis] = figure.left;
  const [label, dates] = content.axes[fan.units] ?? ["", []];
  axis.axis_label = label;
  axis.formatter.args = { ...axis.formatter.args, dates };
  axis.ticker.min_interval = dates.length ? 1 : 0;
  figure.title.text = content.words.at.replace("{name}", () => fan.name ?? indicator.name).replace("{station}", () => station.title);
}

function modelsLine(fan) {
  return fan?.models ? [tag("p", "", tag("b", "models", content.words.models), " ", fan.models)] : [];
}

function tell(indicator, station) {
  const fan = station.fans[indicator.key];
  const why = content.words[station.leftOut[indicator.key] ?? "lacks_variable"];
  element("sentence").textContent = fan?.sentence ?? why;
  const inFull = (fan?.warnings ?? []).map((at) => tag("p", "warning", content.warnings[at][1]));
  const definition = tag("p", "small", fan?.definition ?? "");
  element("beside").replaceChildren(definition, ...modelsLine(fan), ...inFull);
  const items = Object.values(station.fans).map((one) => {
    const inShort = one.warnings.map((at) => tag("span", "warning", content.warnings[at][0]));
    return tag("li", "", tag("p", "", one.sentence), ...modelsLine(one), ...inShort);
  });
  element("sentences").replaceChildren(...items);
}

async function start() {
  const { indicators, stations, first } = content;
  fillMenu("indicator", indicators.map((x) => `${x.name} (${x.key})`), indicators.findIndex((x) => x.key === first.indicator));
  fillMenu("station", stations.map((x) => x.label), stations.findIndex((x) => x.code === first.station));
  const figures = {};
  for (const [name, item] of Object.entries(content.figures)) {
    await Bokeh.embed.embed_item(item);
    figures[name] = Bokeh.documents.at(-1).get_model_by_name(name);
  }
  const redraw = () => {
    const indicator = indicators[element("indicator").selectedIndex];
    const station = stations[element("station").selectedIndex];
    if (figures.map) drawMap(figures.map, indicator);
    drawFan(figures.fan, indicator, station);
    tell(indicator, station);
  };
  element("indicator").onchange = element("station").onchange = redraw;
  redraw();
}

start();
