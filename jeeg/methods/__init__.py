"""Networks, classical decoders and choices among them behind one interface: runs in, predictions out."""
