"""One reader for each file format. A reader turns a file into a `Draft`; `topologies.formats` chooses the reader."""
