// Extras only: the page is whole without scripts. Names are only ever handled as text.
const tip = document.getElementById("tip");
const find = document.getElementById("find");

document.querySelectorAll(".state").forEach((state, number) => {
  const hosts = state.dataset.hosts.split(",");
  const labels = ["VMs", ...Array.from(state.querySelectorAll(".label b"), b => b.textContent)];
  state.querySelectorAll("svg").forEach(strip => {
    strip.onmouseleave = () => { tip.hidden = true; };
    strip.onmousemove = event => {
      const box = strip.getBoundingClientRect();
      const bar = Math.floor((event.clientX - box.left) / box.width * hosts.length);
      const row = document.getElementById("h" + hosts[bar]);
      tip.hidden = !row;
      if (!row) return;
      const cell = at => row.cells[1 + number * labels.length + at].textContent;
      const lines = labels.map((label, at) => `${label}: ${cell(at)}`);
      tip.textContent = [row.cells[0].firstChild.textContent.trim(), ...lines].join("\n");
      tip.style.left = Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20) + "px";
      tip.style.top = Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4) + "px";
    };
  });
});

if (find) {
  find.hidden = false;
  find.oninput = () => {
    const wanted = find.value.trim().toLowerCase();
    for (const row of document.querySelectorAll("#hosts tbody tr")) {
      const named = Array.from(row.querySelectorAll("th, .vms"));
      row.hidden = !named.some(cell => cell.textContent.toLowerCase().includes(wanted));
    }
  };
}
