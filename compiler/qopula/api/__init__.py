"""What `qopula` exports: functions that take a model or its file, and results that show themselves.

The layers below return plain values, and `report/` draws them. The two meet here.
"""
