"""The device service: data files, links, state on disk, REST and the dashboard."""
