"""The FCR documents of Fingrid. No other TSO is known to take them in this form."""
