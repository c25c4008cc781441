"""What a discretisation or an uncertain marginal costs, found without the answer."""
