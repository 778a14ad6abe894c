"""Tables as people save them: packing, encodings, separators, titles, numbers and dates, under all
readers.
"""
