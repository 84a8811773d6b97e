"""A table of detections or tracks."""

from typing import Any

from PyQt5 import QtWidgets

#: A heading, and the key and the format of its entries.
Columns = dict[str, tuple[str, str]]


class Table(QtWidgets.QTableWidget):
    """A column whose key is among `optional` is hidden while all its entries have been zero."""

    def __init__(self, columns: Columns, optional: tuple[str, ...]) -> None:
        super().__init__(0, len(columns))
        self._columns = list(columns.values())
        self.setHorizontalHeaderLabels(list(columns))
        self.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.Stretch)
        self.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        for column, (key, _) in enumerate(self._columns):
            self.setColumnHidden(column, key in optional)

    def fill(self, rows: list[dict[str, Any]]) -> None:
        self.setRowCount(len(rows))
        for column, (key, form) in enumerate(self._columns):
            values = [row.get(key) for row in rows]
            if any(values):
                self.setColumnHidden(column, False)
            for row, value in enumerate(values):
                text = "n/a" if value is None else format(value, form)
                if (item := self.item(row, column)) is None:
                    self.setItem(row, column, QtWidgets.QTableWidgetItem(text))
                else:
                    item.setText(text)
