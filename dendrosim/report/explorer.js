"use strict";
// Names come from users, so they only ever reach the page through textContent.
const REACH = 24; // In pixels: a finger need not hit a marker exactly.
const MOST_BUTTONS = 24;

function explore(root) {
  const cell = JSON.parse(root.dataset.cell);
  const [svg, stage, readout, buttons, ring] = ["svg", ".stage", ".readout", ".blocks", ".chosen"]
    .map((selector) => root.querySelector(selector));
  const [label, valence, zoom] = ["label", "valence", "zoom"]
    .map((name) => root.querySelector(`[name=${name}]`));
  const markers = [...svg.querySelector(".synapses").children];
  const hint = readout.textContent;
  let shown = []; // In order along the tree.
  let pinned = {}; // What a tap or a key chose: a synapse, or a whole block.

  const blockOf = (k) => cell.block[label.selectedIndex][k];
  const colourOf = (block) => cell.colour[label.selectedIndex][block];
  const sum = (synapses) => synapses.reduce((total, k) => total + cell.weight[k], 0);

  function aboutSynapse(k) {
    const place = cell.names[cell.section[k]] + (cell.x ? `(${cell.x[k]})` : "");
    const kind = cell.excitatory[k] ? "Excitatory" : "Inhibitory";
    return `${kind} synapse on ${place}: input ${cell.channel[k]}, block ${blockOf(k)}, ` +
      `weight ${cell.weight[k]}.\n`;
  }

  function aboutBlock(block) {
    const own = shown.filter((k) => blockOf(k) === block);
    const share = Math.round((100 * sum(own)) / (sum(shown) || 1));
    return `Block ${block} has ${own.length} of the ${shown.length} synapses shown, ` +
      `and ${share}% of their weight.`;
  }

  function show({ synapse, block }) {
    const one = synapse !== undefined;
    if (one) block = blockOf(synapse);
    const any = block !== undefined;
    svg.classList.toggle("dimmed", any);
    markers.forEach((marker, k) => marker.classList.toggle("lit", blockOf(k) === block));
    for (const button of buttons.children) {
      button.setAttribute("aria-pressed", Number(button.value) === block);
    }
    ring.setAttribute("d", one ? markers[synapse].getAttribute("d") : "");
    readout.textContent = any ? (one ? aboutSynapse(synapse) : "") + aboutBlock(block) : hint;
  }

  function pin(choice) {
    pinned = choice;
    show(pinned);
  }

  function buttonFor(block) {
    const button = document.createElement("button");
    button.value = button.textContent = block;
    button.setAttribute("aria-label", `Block ${block}`);
    button.style.setProperty("--colour", colourOf(block));
    button.onclick = () => pin(pinned.block === block ? {} : { block });
    return button;
  }

  function redraw() {
    const wanted = (k) => valence.value === "" || cell.excitatory[k] === Number(valence.value);
    const along = (a, b) => (cell.x ? cell.x[a] - cell.x[b] : cell.weight[b] - cell.weight[a]);
    shown = [...markers.keys()].filter(wanted)
      .sort((a, b) => cell.section[a] - cell.section[b] || along(a, b));
    markers.forEach((marker, k) => {
      marker.setAttribute("fill", colourOf(blockOf(k)));
      marker.classList.toggle("absent", !wanted(k));
    });
    const weights = new Map();
    for (const k of shown) weights.set(blockOf(k), (weights.get(blockOf(k)) ?? 0) + cell.weight[k]);
    const heaviest = [...weights.keys()].sort((a, b) => weights.get(b) - weights.get(a));
    buttons.replaceChildren(...heaviest.slice(0, MOST_BUTTONS).sort((a, b) => a - b).map(buttonFor));
    pin(shown.includes(pinned.synapse) ? pinned : {});
  }

  function under(event) {
    const toScreen = svg.getScreenCTM();
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(toScreen.inverse());
    let [nearest, least] = [undefined, REACH / toScreen.a];
    for (const k of shown) {
      const distance = Math.hypot(cell.place[k][0] - at.x, cell.place[k][1] - at.y);
      if (distance <= least) [nearest, least] = [k, distance];
    }
    return nearest;
  }

  function bringIntoView(k) {
    const [marker, frame] = [markers[k], stage].map((each) => each.getBoundingClientRect());
    stage.scrollBy(marker.x - frame.x - frame.width / 2, marker.y - frame.y - frame.height / 2);
  }

  svg.onpointermove = (event) => {
    const synapse = under(event);
    if (event.pointerType !== "touch") show(synapse === undefined ? pinned : { synapse });
  };
  svg.onpointerleave = () => show(pinned);
  svg.onclick = (event) => pin({ synapse: under(event) });
  svg.addEventListener("focus", () => {
    if (svg.matches(":focus-visible") && pinned.synapse === undefined) pin({ synapse: shown[0] });
  });
  svg.onkeydown = (event) => {
    const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") pin({});
    if (!step || !shown.length) return;
    event.preventDefault();
    const from = shown.indexOf(pinned.synapse);
    pin({ synapse: shown.at(from < 0 ? 0 : (from + step) % shown.length) });
    bringIntoView(pinned.synapse);
  };
  zoom.oninput = () => {
    const before = [stage.scrollWidth, stage.scrollHeight];
    const middle = [stage.scrollLeft + stage.clientWidth / 2, stage.scrollTop + stage.clientHeight / 2];
    svg.style.setProperty("--zoom", zoom.value);
    stage.scrollTo(
      (middle[0] * stage.scrollWidth) / before[0] - stage.clientWidth / 2,
      (middle[1] * stage.scrollHeight) / before[1] - stage.clientHeight / 2,
    );
    if (pinned.synapse !== undefined) bringIntoView(pinned.synapse);
  };
  label.onchange = valence.onchange = redraw;
  root.querySelector(".panel").hidden = false;
  redraw();
}

document.querySelectorAll(".explorer").forEach(explore);
