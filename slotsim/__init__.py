"""A slot-level simulator of channel-aware downlink scheduling."""
