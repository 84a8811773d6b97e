"""A table of detections or tracks."""

from PyQt5 import QtWidgets

from ..viewing.tables import TextTable


class Table(QtWidgets.QTableWidget):
    def __init__(self, texts: TextTable) -> None:
        super().__init__(0, len(texts.headings))
        self._texts = texts
        self.setHorizontalHeaderLabels(texts.headings)
        self.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.Stretch)
        self.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        self.draw()

    def draw(self) -> None:
        for column, is_shown in enumerate(self._texts.is_shown):
            self.setColumnHidden(column, not is_shown)
        self.setRowCount(len(self._texts.rows))
        for row, texts in enumerate(self._texts.rows):
            for column, text in enumerate(texts):
                if (item := self.item(row, column)) is None:
                    self.setItem(row, column, QtWidgets.QTableWidgetItem(text))
                else:
                    item.setText(text)
