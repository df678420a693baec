"""The web page that every agent serves. Its files are in `static`, and `app.js` is the place to start."""
