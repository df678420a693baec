"""A fitted model as people read it.

Start with `contents`, which has the tables and sentences that the terminal and the report both show. `page`
makes them one HTML file, in which `report.js` adds charts with the dashboard's scripts. `excerpt` supplies
each device's latest readings.
"""
