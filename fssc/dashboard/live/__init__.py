"""Sliders that update during a drag. Frames are prefetched and cached in the browser (viewer/static/live.js)."""
