"""Tables to and from lists of dicts."""

from dsad_data.table.table import Table


def table_of(source, records):
    names = dict.fromkeys(name for record in records for name in record)
    return Table.from_arrays(source, {name: [record.get(name) for record in records] for name in names})


def records_of(table):
    cells = {name: column.cells() for name, column in table.columns.items()}
    return [{name: values[row] for name, values in cells.items()} for row in range(table.rows)]
