"""From a planner's workbook to a plan with safety stock, a report, and a plan that adapts."""

from pathlib import Path

import pyomo.environ as pyo

import pyomo_fuzzy as pf

book = Path(__file__).with_name("workshop.xlsx")
demand = pf.read_table(book, "Product", across=True, sheet="Demand")
hours, holding = (pf.read_table(book, "Product", c, crisp=True) for c in ("Hours", "Holding"))

m = pyo.ConcreteModel(name="Workshop plan")
m.Product = pyo.Set(initialize=list(hours))
m.Month = pyo.Set(initialize=list(dict.fromkeys(month for _, month in demand)))
m.demand = pf.FuzzyParam(m.Product, m.Month, initialize=demand)
m.unit_cost = pf.FuzzyParam(m.Product, initialize=pf.read_table(book, "Product", "Cost"))
m.capacity = pf.FuzzyParam(initialize=(440, 480, 500))  # hours in a month
m.make = pyo.Var(m.Product, m.Month, bounds=(0, None), doc="units to produce")
m.stock = pyo.Var(m.Product, m.Month, bounds=(0, None), doc="units left at the month's end")


@m.Constraint(m.Product, m.Month)
def balance(m, p, t):
    before = 10 if t == m.Month.first() else m.stock[p, m.Month.prev(t)]
    return before + m.make[p, t] - m.stock[p, t] == m.demand[p, t]


@m.Constraint(m.Month)
def workload(m, t):
    return sum(hours[p] * m.make[p, t] for p in m.Product) <= m.capacity


m.production = pyo.Expression(expr=sum(m.unit_cost[p] * m.make[p, t] for p, t in demand))
m.storage = pyo.Expression(expr=sum(holding[p] * m.stock[p, t] for p, t in demand))
m.cost = pyo.Objective(expr=m.production + m.storage)

# Output is decided now, and the stock follows demand. Cover 80% of the way to the worst case.
safe = {"states": [m.stock], "constraints": pf.Necessity(0.8)}
result = pf.report(m, "plan.html", **safe)
print(f"The fixed plan in plan.html costs {result.ranked_objective:,.0f}.")

# The same margin costs much less if each month's output answers the demand so far.
rules = {m.make: pf.Past(m.demand, m.Month)}
adapts = pf.solve(m, adaptive=rules, **safe)
print(f"A plan that adapts costs {adapts.ranked_objective:,.0f}. One of its rules:")
print(adapts.rules[m.make["Chairs", "Feb"]])
february = adapts.decide({"demand[Chairs,Jan]": 80})[m.make["Chairs", "Feb"]]
print(f"So if 80 chairs are sold in January, make {february:.0f} in February.")

# With rules, even the whole margin costs little. Try the three plans on the same random data.
sure = pf.solve(m, adaptive=rules, states=[m.stock], constraints=pf.Necessity(1))
print(pf.compare(m, {"fixed": result, "adapts": adapts, "adapts, sure": sure}))
