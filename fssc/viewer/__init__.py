"""The browser components (in static/) and their data, shared by the dashboard, the standalone page and notebooks."""
