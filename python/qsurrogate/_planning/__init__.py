"""Which points a fit takes, and the steps that lead from them to a model."""
