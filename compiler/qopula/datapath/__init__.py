"""Integer dataflow graphs: what a circuit computes, apart from its gates."""
