"""What ``Screened`` needs to hand an estimator only some of its rows."""
