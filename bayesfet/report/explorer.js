// Every curve, by device, sweep and quantity. `dc/report/explorer.py` describes the data.
"use strict";

function explore(element) {
  const data = dataOf(element);
  const part = (name) => element.querySelector(`[name=${name}]`);
  const [device, sweep, quantity] = ["device", "sweep", "quantity"].map(part);
  const columns = {};
  for (const [name, { bdata }] of Object.entries(data.columns)) {
    const text = atob(bdata), bytes = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
    columns[name] = new Float32Array(bytes.buffer);
  }
  const minus = data.sign > 0 ? "" : "−";
  const LINES = [
    ["model", data.card, "solid"], ["before", "given card", "dash"], ["own", "with its own offsets", "dot"],
  ];
  const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [222, 170, 20]];

  function shade(share, alpha = 1) {
    const place = Math.min(share * 4, 3.999), k = Math.floor(place);
    const rgb = VIRIDIS[k].map((low, c) => Math.round(low + (place - k) * (VIRIDIS[k + 1][c] - low)));
    return `rgba(${rgb},${alpha})`;
  }

  function column(name, curve) {
    return columns[name] && Array.from(columns[name].subarray(curve.start, curve.start + curve.count));
  }

  function slope(x, y) {
    return y.map((_, k) => {
      const a = Math.max(k - 1, 0), b = Math.min(k + 1, y.length - 1);
      return (y[b] - y[a]) / (x[b] - x[a]);
    });
  }

  // `of` makes the quantity from a column's values. With `against`, that is the x axis.
  function quantities(chosen) {
    const same = (x, y) => y;
    const list = [{ name: "Id", title: `${minus}Id (A)`, column: "id", of: same, band: true }];
    const name = { vg: "gm", vd: "gds", vb: "gmb" }[chosen.swept];
    if (name) list.push({ name, title: `${name} (S)`, column: "id", of: slope });
    if (name === "gm") {
      const of = (x, y) => slope(x, y.map((i) => Math.log(Math.abs(i))));
      list.push({ name: "gm/Id", title: "gm/Id (1/V)", column: "id", of, against: true });
    }
    for (const [key, [name, title]] of Object.entries(data.others)) {
      if (chosen.curves.some((curve) => column(key, curve).some(Number.isFinite))) {
        list.push({ name, title, column: key, of: same });
      }
    }
    return list;
  }

  const sweeps = () => data.devices[device.selectedIndex].sweeps;

  function plot() {
    const chosen = sweeps()[sweep.selectedIndex], shown = quantities(chosen)[quantity.selectedIndex];
    const [logX, logY] = [part("logx").checked, part("logy").checked];
    const size = (values, log) => (log ? values.map(Math.abs) : values);
    const traces = [], seen = [], across = [], errors = [];
    chosen.curves.forEach((curve, k) => {
      const share = k / Math.max(chosen.curves.length - 1, 1), color = shade(share);
      const volts = column("x", curve), current = column("id", curve);
      const clear = current.map((i) => Math.abs(i) > data.least);
      const made = (suffix) => {
        const values = column(shown.column + suffix, curve);
        if (!values) return null;
        const x = shown.against ? size(values, true) : size(volts, logX), y = shown.of(volts, values);
        return { x, y: size(y, logY), signed: y };
      };
      const add = ({ x, y }, what, more) => traces.push({
        x, y, name: curve.name, legendgroup: String(k), showlegend: false,
        hovertemplate: `%{x:.4~g}, %{y:.4~g}<extra>${what}, ${curve.name}</extra>`, ...more,
      });
      if (shown.band && columns.id_lower && part("band").checked) {
        const [lower, upper] = ["id_lower", "id_upper"].map((name) => column(name, curve));
        const ends = lower.map((low, p) => (!logY ? [low, upper[p]]
          : low * upper[p] > 0 ? [Math.abs(low), Math.abs(upper[p])]
            : [1e-30, Math.max(-low, upper[p])]));
        const x = size(volts, logX);
        add(
          { x: [...x, ...[...x].reverse()], y: [...ends.map((e) => e[0]), ...ends.map((e) => e[1]).reverse()] },
          "", { mode: "none", fill: "toself", fillcolor: shade(share, 0.16), hoverinfo: "skip", hovertemplate: null },
        );
      }
      const measured = made("");
      add(measured, "measured", { mode: "markers", marker: { color, size: 4.5 }, showlegend: true });
      seen.push(...measured.y.filter((_, p) => !shown.against || clear[p]));
      across.push(...measured.x.filter((_, p) => clear[p]));
      for (const [suffix, what, dash] of LINES) {
        const model = made(`_${suffix}`), style = { mode: "lines", line: { color, dash, width: 1.4 } };
        if (!model || (suffix !== "model" && !part(suffix).checked)) continue;
        add(model, what, style);
        if (!logY && !shown.against) seen.push(...model.y);
        const counts = (p) => (shown.column === "id" ? clear[p] : Math.abs(measured.signed[p]) > data.floor);
        const y = model.signed.map((v, p) => (counts(p) ? v / measured.signed[p] : null));
        add({ x: measured.x, y }, what, { ...style, xaxis: "x2", yaxis: "y2" });
        errors.push(...y);
      }
    });
    const x = shown.against
      ? { ...axis("|Id| (A)", logX), range: span(across, logX) }
      : axis(`${minus}${chosen.along} (V)`, logX);
    const ratios = [1, ...errors.filter((ratio) => ratio > 0)].sort((a, b) => a - b);
    const wide = ratios.at(-1) > 3 * ratios[0];
    draw(element.querySelector(".plot"), {
      data: traces,
      layout: {
        height: 480, margin: { l: 65, r: 10, t: 30, b: 45 }, showlegend: true,
        legend: { orientation: "v", x: 1.01, y: 1, yanchor: "top" },
        xaxis: { ...x, domain: [0, 0.55] },
        xaxis2: { ...x, domain: [0.64, 1], anchor: "y2", matches: "x" },
        yaxis: { ...axis(logY ? shown.title.replace(/^−?(\S+)/, "|$1|") : shown.title, logY), range: span(seen, logY) },
        yaxis2: { ...axis("model / measured", wide), anchor: "x2", range: span(wide ? ratios.map((r) => Math.min(Math.max(r, 0.01), 100)) : [1, ...errors], wide) },
      },
    });
  }

  function axis(text, log) {
    return { title: { text }, type: log ? "log" : "linear", tickformat: /\([AS]\)$/.test(text) ? "~s" : "~g" };
  }

  // The measurements set the axes: a model's 1e-30 A would squeeze them into a corner.
  function span(values, log) {
    const sorted = values.filter((v) => Number.isFinite(v) && (!log || v > 0))
      .map((v) => (log ? Math.log10(v) : v)).sort((a, b) => a - b);
    if (!sorted.length) return undefined;
    const high = sorted.at(-1), low = log ? Math.max(sorted[0], high - 13) : sorted[0];
    const margin = 0.05 * (high - low || Math.abs(high) || 1);
    return [low - margin, high + margin];
  }

  function onQuantity() {
    const shown = quantities(sweeps()[sweep.selectedIndex])[quantity.selectedIndex];
    part("logx").checked = Boolean(shown.against);
    if (shown.against) part("logy").checked = false;
    plot();
  }

  function onSweep() {
    offer(quantity, quantities(sweeps()[sweep.selectedIndex]).map((one) => one.name));
    [...element.querySelector("tbody").rows].forEach((row, k) => row.classList.toggle("chosen", k === sweep.selectedIndex));
    onQuantity();
  }

  function onDevice() {
    offer(sweep, sweeps().map((one) => one.name));
    const body = element.querySelector("tbody");
    body.replaceChildren();
    sweeps().forEach((one, k) => {
      const row = body.insertRow();
      for (const text of [one.name, ...one.errors]) row.insertCell().textContent = text;
      row.cells[0].className = "text";
      row.addEventListener("click", () => { sweep.selectedIndex = k; onSweep(); });
    });
    onSweep();
  }

  offer(device, data.devices.map((one) => one.name));
  device.selectedIndex = data.first;
  for (const name of ["before", "own", "band"]) {
    part(name).parentElement.hidden = !columns[name === "band" ? "id_lower" : `id_${name}`];
  }
  device.addEventListener("change", onDevice);
  sweep.addEventListener("change", onSweep);
  quantity.addEventListener("change", onQuantity);
  for (const box of element.querySelectorAll("input")) box.addEventListener("change", plot);
  onDevice();
}

document.querySelectorAll("figure.explorer").forEach(explore);
