"""What an instrument adds to a picture: data bars, frames, scale bars and hot pixels. See docs/marks.md."""
