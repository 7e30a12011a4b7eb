const video = document.querySelector("video");
const [start, end, speed, rate] = ["start", "end", "speed", "rate"].map((key) => Number(video.dataset[key]));

function seek(time, words) {
  video.pause();
  // The middle of the first picture at or after `time`, which is the first to show an event's caption.
  video.currentTime = (Math.ceil(((time - start) / speed) * rate - 1e-6) + 0.5) / rate;
  document.getElementById("caption").textContent = words;
  video.scrollIntoView({ block: "nearest", behavior: "smooth" });
}

function movePlayhead() {
  const shown = (Math.floor(video.currentTime * rate) / rate) * speed;
  document.querySelector("main").style.setProperty("--now", Math.min(shown / (end - start || 1), 1));
}

function followPlayback() {
  movePlayhead();
  if (!video.paused) requestAnimationFrame(followPlayback);
}

document.addEventListener("click", (click) => {
  const mark = click.target.closest("[data-time]");
  const track = click.target.closest(".track");
  if (mark) {
    seek(Number(mark.dataset.time), mark.title);
  } else if (track) {
    const box = track.getBoundingClientRect();
    seek(start + ((end - start) * (click.clientX - box.left)) / box.width, "");
  }
});
video.addEventListener("seeking", movePlayhead);
video.addEventListener("play", followPlayback);
