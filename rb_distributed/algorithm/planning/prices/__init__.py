"""Planning by prices: each arm is solved alone, and pays a price for each unit of a budget that it uses.

The sum of the arms' values, plus the budgets at those prices, is the dual of the relaxation in which budgets
hold only on average. Its gradient is the budget less what the arms would spend, so the best prices clear it.

Every maximum over actions is a log-sum-exp at a small `heat`. Spending is then smooth in the prices, and like
arms split between actions where the relaxation does.

Shapes: K kinds of arms, S states, A actions, B budgets and H steps.
"""
