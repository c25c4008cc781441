"""The ways from registers to a flag: transport and reweight, by table or arithmetic."""
