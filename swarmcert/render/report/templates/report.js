const video = document.querySelector("video");
const [start, end, speed, rate] = ["start", "end", "speed", "rate"].map((key) => Number(video.dataset[key]));
const [play, position, enlarge, caption] = ["play", "position", "enlarge", "caption"].map((id) => document.getElementById(id));

// The middle of a picture, where no rounding shows its neighbour.
function show(picture, words = "") {
  caption.textContent = words;
  video.pause();
  video.currentTime = (picture + 0.5) / rate;
}

function seek(time, words) {
  // The first picture at or after `time` is the first to show an event's caption.
  show(Math.ceil(((time - start) / speed) * rate - 1e-6), words);
  video.scrollIntoView({ block: "nearest", behavior: "smooth" });
}

function movePlayhead() {
  position.value = Math.floor(video.currentTime * rate);
  const shown = (position.value / rate) * speed;
  document.querySelector("main").style.setProperty("--now", Math.min(shown / (end - start || 1), 1));
}

function followPlayback() {
  movePlayhead();
  play.textContent = video.paused ? "Play" : "Pause";
  if (!video.paused) requestAnimationFrame(followPlayback);
}

document.addEventListener("click", (click) => {
  const mark = click.target.closest("[data-time]");
  const track = click.target.closest(".track");
  if (mark) {
    seek(Number(mark.dataset.time), mark.title);
  } else if (track) {
    const box = track.getBoundingClientRect();
    seek(start + ((end - start) * (click.clientX - box.left)) / box.width);
  } else if (click.target === play || (click.target === video && !video.controls)) {
    // A pause that overtakes a play rejects its promise, which is no fault.
    video.paused ? video.play().catch(() => {}) : video.pause();
  } else if (click.target === enlarge) {
    video.requestFullscreen();
  }
});
position.addEventListener("input", () => show(Number(position.value)));
video.addEventListener("seeking", movePlayhead);
video.addEventListener("play", () => {
  caption.textContent = "";
  followPlayback();
});

// The browser's own controls would cover the charts whenever the video is paused.
video.controls = false;
document.getElementById("controls").hidden = false;
video.addEventListener("fullscreenchange", () => (video.controls = document.fullscreenElement === video));
