// The page's scripts are joined into one module, with this file last.

if (!atlas.complete) await new Promise((loaded) => atlas.addEventListener("load", loaded));
startNeighbors(document.getElementById("neighbors"));
document.querySelectorAll(".tile").forEach(startTile);
startMap(document.getElementById("map"));
choose(data.first, { reveal: false });
await startHeat(document.getElementById("heat"));
document.body.classList.add("ready");
