"""Judging any bank: its signals, the verdict, the volume kept and the mass model."""
