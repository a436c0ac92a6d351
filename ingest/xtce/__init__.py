"""Packet layouts from an XTCE file. What a needed field depends on is honoured, or the file is refused.

space_packet_parser does not read the definitions. Version 6.2 sees only the top space system, refuses a file with any
array or aggregate, and ignores base types, locations, repeats and bit order, which would misplace fields without a
word. The tests compare our values with its own on the definitions that it does read.
"""

from .packets import with_xtce_fields

__all__ = ["with_xtce_fields"]
