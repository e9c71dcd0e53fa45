"""Options, each defined once for Python and for the command line.

These modules stay free of the numerical libraries, because `--help` imports them.
"""
