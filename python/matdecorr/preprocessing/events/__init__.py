"""The effects of known events: regressors, holidays and dates that recur."""
