"""Users' files as arrays: read as people save them, or refused with the place and the cause.

1. `read.py` splits an argument such as `file.mat:Problem.A` into the file and the pick.
2. `detect.py` tells the format by the file's first bytes, and calls its reader.
3. A reader lists the file's variables (`variable.py`), with their shapes but not yet their values.
4. `choice.py` decides which variable is meant, and only that one is loaded.
5. `arrays.py` checks its values, and converts them to float64.

Text and spreadsheets have no types, so they take three more steps. `delimited.py` or `excel.py` splits them into
fields, `text_table.py` finds the header and the labels (with `text_header.py`), and `spelling.py` reads the numbers.

Where a file can be read in two ways, sgdip refuses it. Where one reading is far likelier, it takes that with a note.
"""
