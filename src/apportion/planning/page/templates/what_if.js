// The sliders of a plan's page. what_if.py makes the data.

const MOST_BARS = 12;

/** Replace an object's packed `arrays` by the numbers themselves. */
async function unpack(holder) {
  for (const [name, text] of Object.entries(holder.arrays ?? {})) {
    const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    holder[name] = new Float64Array(await new Response(stream).arrayBuffer());
  }
  return holder;
}

/** A function that writes numbers with this many decimals. It is quicker than Intl's. */
const withDecimals = (places) => (value) => {
  const [whole, ...decimals] = Math.abs(value).toFixed(places).split(".");
  const text = [whole.replace(/\B(?=(\d{3})+$)/g, ","), ...decimals].join(".");
  return value < 0 && /[1-9]/.test(text) ? `-${text}` : text;
};

const placesFor = (size) => Math.min(Math.max(2 - Math.floor(Math.log10(size || 1)), 0), 8);
const trimmed = (text) => (text.includes(".") ? text.replace(/\.?0+$/, "") : text);
const inWords = (value) => trimmed(withDecimals(placesFor(Math.abs(value)))(value));

/** A slider over a list of values, and a box in which any value may be typed if `free`. */
function control(root, id, name, values, free, changed) {
  const [box, slider] = [`#${id}`, `#${id}-slider`].map((each) => root.querySelector(each));
  const place = (value) => {
    const next = values.findIndex((each) => each >= value);
    slider.value = next < 0 ? values.length - 1 : next;
    slider.ariaValueText = value < Infinity ? String(value) : "no limit";
    self.value = value;
  };
  const self = {
    set(value) {
      place(value);
      box.value = value < Infinity ? Number(value.toPrecision(12)) : "";
    },
    index: () => Number(slider.value),
  };
  root.querySelector(`#${id}-name`).textContent = name;
  slider.max = values.length - 1;
  slider.oninput = () => {
    self.set(values[slider.value]);
    changed(self);
  };
  box.readOnly = !free;
  box.oninput = () => {
    const blank = box.value === "" && box.placeholder && !box.validity.badInput;
    place(blank ? Infinity : box.valueAsNumber);
    changed(self);
  };
  return self;
}

function sentence(data, outcome, write, moved, newCost) {
  const { plan, names, unit } = data;
  const against = (now, then) =>
    inWords(now) === inWords(then) ? "" : ` (${inWords(then)} in the plan)`;
  const [given, planned] = [outcome, plan].map(({ amounts }) => {
    const sum = total(amounts);
    return sum > 1e-7 * total(amounts.map(Math.abs)) ? sum : 0;
  });
  const money = (value) => withDecimals(2)(value).replace(/\.00$/, "");
  const parts = [
    `${moved ? "Give" : "The plan gives"} out ${inWords(given)} ${unit}`,
    inWords(given) === inWords(planned) ? "" : ` in place of ${inWords(planned)}`,
    data.priced ? `, spending ${money(outcome.spent)}. ` : ". ",
  ];
  const change = outcome.amounts.map((amount, k) => amount - plan.amounts[k]);
  const changed = [...names.keys()].filter((k) => /[1-9]/.test(write(change[k])));
  changed.sort((a, b) => Math.abs(change[b]) - Math.abs(change[a]));
  const named = changed.slice(0, 3).map((k) => {
    const [from, to] = [plan, outcome].map(({ amounts }) => trimmed(write(amounts[k])));
    return `${names[k]} ${change[k] > 0 ? "rises" : "falls"} from ${from} to ${to}`;
  });
  const others = changed.length - named.length;
  if (others) named.push(`${grouped(others)} other${others > 1 ? "s change" : " changes"} too`);
  if (moved) parts.push(named.length ? `${named.join("; ")}. ` : "No allocation changes. ");
  const { shortfall, loss } = outcome;
  parts.push(`Expect to be ${inWords(shortfall)} short${against(shortfall, plan.shortfall)}`);
  // Losses at different costs are not comparable.
  if (!newCost) parts.push(`, with a loss of ${inWords(loss)}${against(loss, plan.loss)}`);
  parts.push(moved ? "." : ". Move a slider to try something else.");
  return parts.join("");
}

function drawBars(figure, data, outcome, write) {
  const [now, then] = [outcome.amounts, data.plan.amounts];
  const shown = data.charted;
  const ends = shown.flatMap((k) => [now[k], 1.5 * then[k]]);
  const [low, high] = [Math.min(0, ...ends), Math.max(0, ...ends)];
  const at = (value) => (100 * (value - low)) / (high - low || 1);
  const cells = shown.flatMap((k) => {
    const [from, to] = [at(Math.min(now[k], 0)), at(Math.max(now[k], 0))];
    const bar = element("b", { style: `left: ${from}%; width: ${to - from}%` });
    const mark = element("i", { style: `left: ${at(then[k])}%` });
    return [
      element("span", {}, data.names[k]),
      element("div", {}, bar, mark),
      element("span", { className: "number" }, write(now[k])),
    ];
  });
  figure.querySelector(".bars").replaceChildren(...cells);
  figure.querySelector("figcaption").textContent =
    `Bars are the ${data.unit} given out at these settings, and lines mark the plan.` +
    (shown.length < now.length ? ` These are the plan's ${shown.length} largest amounts.` : "");
}

function tableRows(data, outcome, write) {
  const percent = withDecimals(1);
  return data.names.map((name, k) => {
    const [now, then] = [outcome.amounts[k], data.plan.amounts[k]];
    const change = write(now - then);
    const signed = now > then && /[1-9]/.test(change) ? `+${change}` : change;
    const shares = [outcome.met[k], outcome.chance[k]].map(percent);
    return [name, write(then), write(now), signed, ...shares];
  });
}

function savePlan(data, outcome, budget, cost) {
  const { event, ...labels } = data.labels;
  const tidy = (value) => Number(value.toPrecision(13));
  const rows = data.names.map((_, k) => [
    event,
    ...Object.values(labels).map((column) => column[k]),
    tidy(outcome.amounts[k]),
    tidy(data.plan.amounts[k]),
    tidy(Math.round(10 * outcome.met[k]) / 1000),
    tidy(Math.round(10 * outcome.chance[k]) / 1000),
  ]);
  const numbers = ["allocation", "original_allocation", "need_met", "shortfall_chance"];
  const name = `plan-budget-${budget < Infinity ? budget : "none"}-cost-${tidy(cost)}`;
  saveCsv(name, [["event", ...Object.keys(labels), ...numbers], ...rows]);
}

async function whatIf(root, data) {
  const find = (selector) => root.querySelector(selector);
  const { plan, problem, points } = data;
  await Promise.all([plan, problem ?? {}, ...Object.values(points ?? {})].map(unpack));
  const solver = problem && new Solver(problem);
  const home = data.budget ?? Infinity;
  const sizes = plan.amounts.map(Math.abs).filter(Boolean).sort();
  const write = withDecimals(data.whole ? 0 : placesFor(sizes[sizes.length >> 1]));
  data.charted = [...data.names.keys()]
    .sort((a, b) => Math.abs(plan.amounts[b]) - Math.abs(plan.amounts[a]))
    .slice(0, MOST_BARS);
  const table = new TableView(find(".changed"), tableRows(data, plan, write), { savable: false });
  let outcome = plan;

  function solve(moved) {
    if (budget.value === home && cost.value === data.cost) return plan;
    if (!(budget.value >= 0 && cost.value >= 0)) return { refusal: "give two numbers, 0 or more" };
    if (solver) return solver.solve(budget.value, cost.value / data.cost);
    const point = points[`${budget.index()},${cost.index()}`];
    if (point) return point;
    if (moved === budget) cost.set(data.cost);
    else budget.set(home);
    return solve(moved);
  }

  function update(moved) {
    outcome = solve(moved);
    const refused = "refusal" in outcome;
    root.classList.toggle("moved", outcome !== plan);
    find("#reset").disabled = outcome === plan;
    find("#save").disabled = find(".outcome").hidden = refused;
    find(".answer").textContent = refused
      ? `There is no plan at these settings: ${outcome.refusal}.`
      : sentence(data, outcome, write, outcome !== plan, cost.value !== data.cost);
    if (refused) return;
    drawBars(find(".chart"), data, outcome, write);
    table.show(tableRows(data, outcome, write));
  }

  function reset() {
    budget.set(home);
    cost.set(data.cost);
    update();
  }

  const budgets = data.budgets.map((each) => each ?? Infinity);
  const budgetName = `Budget, in ${data.priced ? "money" : data.unit}`;
  const costName = data.oneCost ? "Cost of a unit short" : "Costs of a shortage, times";
  const budget = control(root, "budget", budgetName, budgets, solver, update);
  const cost = control(root, "cost", costName, data.costs, solver, update);
  find("#method").textContent = data.note;
  find("#reset").onclick = reset;
  find("#save").onclick = () => savePlan(data, outcome, budget.value, cost.value);
  reset();
}
