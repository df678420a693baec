"""The fit that every member of a view runs, stage by stage. `program` puts the stages in order."""
