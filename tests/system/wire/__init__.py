"""
The wire of docs/protocol.md, implemented a second time, with dissononce for the handshake.

It is for loopback only: it sends one packet at a time, and repeats none.
"""
