/* Loops over each node's neighbours, for the redistribution of mass and for the limiter. */

#define NODES(i) for (int64_t i = 0; i < p->count; i++)
#define ENTRIES(e, i) for (int64_t e = p->starts[i]; e < p->starts[i + 1]; e++)

INLINE double least(double a, double b) { return a < b ? a : b; }
INLINE double most_of(double a, double b) { return a > b ? a : b; }

INLINE double around(const pattern_t *p, const float *weights, const double *whole, int64_t i) {
  double sum = 0;
  ENTRIES(e, i) sum += weights[e] * whole[p->columns[e]];
  return sum;
}

void weighted_sums(const pattern_t *p, const float *weights, const double *whole, double *sums) {
  NODES(i) sums[i] = around(p, weights, whole, i);
}

void add_columns(const pattern_t *p, const double *values, double *whole) {
  for (int64_t e = 0; e < p->starts[p->count]; e++) whole[p->columns[e]] += values[e];
}

/* Sets each node's room, excess and change, and gives the sum of the excess. */
double measure(const pattern_t *p, const repair_t *r, const side_t *side) {
  double sum = 0;
  NODES(i) {
    const double inside = side->values[i] - side->bound[i * side->stride];
    r->given[i] = side->sign * side->per_value[i] * inside;
  }
  for (int64_t j = 0; j < side->held_count; j++) r->given[side->held[j]] = 0;
  NODES(i) {
    sum += r->excess[i] = most_of(-r->given[i], 0);
    r->room[i] = most_of(r->given[i], 0);
    r->change[i] = side->weights[i] * fabs(side->amounts[i] - side->earlier[i]);
  }
  return sum;
}

/* Sets the excess beside each node, and gives the largest. */
double locate(const pattern_t *p, const repair_t *r) {
  double largest = 1e-300;
  NODES(i) {
    r->beside[i] = around(p, r->overlaps, r->excess, i) / r->volumes[i];
    largest = most_of(r->beside[i], largest);
  }
  return largest;
}

/* The four parts of a pass. Per volume, `spare` is each node's room, and then what it grants. */
void offer(const pattern_t *p, const repair_t *r) {
  NODES(i) r->spare[i] = r->room[i] / r->volumes[i];
}

void ask(const pattern_t *p, const repair_t *r, double most) {
  NODES(i) {
    const double room = r->excess[i] > 0 ? around(p, r->overlaps, r->spare, i) : 0;
    r->wanted[i] = room > 0 ? least(r->excess[i], most * room) / (room + 1e-300) : 0;
  }
}

void grant(const pattern_t *p, const repair_t *r) {
  NODES(i) {
    const double asked = r->room[i] > 0 ? around(p, r->overlaps, r->wanted, i) / r->volumes[i] : 0;
    const double granted = r->room[i] / most_of(asked, 1);
    r->spare[i] = granted / r->volumes[i];
    r->room[i] = most_of(r->room[i] - asked * granted, 0);
  }
}

/* Gives the sum of the excess that is left. */
double receive(const pattern_t *p, const repair_t *r) {
  double sum = 0;
  NODES(i) if (r->excess[i] > 0) {
    const double received = r->wanted[i] * around(p, r->overlaps, r->spare, i);
    sum += r->excess[i] = most_of(r->excess[i] - received, 0);
  }
  return sum;
}

/* Takes a share of what each node offers from its room, and gives the sum of the offers. Offer 0
   is its change times the excess `beside` it, to some scale; 1 is its change; 2 is all its room. */
double give(const pattern_t *p, const repair_t *r, int64_t offer, double scale, double share) {
  const double *offers = offer < 2 ? r->change : r->room;
  double sum = 0;
  NODES(i) {
    const double offered = least(offers[i] * (offer ? 1 : r->beside[i] / scale), r->room[i]);
    sum += offered, r->room[i] -= offered * share;
  }
  return sum;
}

/* Gives the excess of each part to that part's own nodes, by each offer in turn. The nodes of a
   part run from one of `starts` to the next. Gives the sum of what no part had room for. */
double give_within_parts(const pattern_t *whole, const repair_t *all, int64_t parts,
                         const int64_t *starts, int64_t first_offer) {
  double left = 0;
  EACH(k, parts) {
    const int64_t first = starts[k];
    const pattern_t part = {.count = starts[k + 1] - first}, *p = &part;
    const repair_t r = {
        .room = all->room + first, .change = all->change + first, .beside = all->beside + first};
    double rest = 0, scale = 1e-300;
    NODES(i) rest += all->excess[first + i], scale = most_of(r.beside[i], scale);
    for (int64_t offer = first_offer; offer < 3 && rest > 0; offer++) {
      const double available = give(p, &r, offer, scale, 0);
      if (available > 0) give(p, &r, offer, scale, least(rest / available, 1));
      rest = most_of(rest - available, 0);
    }
    left += rest;
  }
  return left;
}

/* Adds the room that each node has gained to its amount. */
void move(const pattern_t *p, const repair_t *r, const side_t *side) {
  NODES(i) side->amounts[i] += (r->room[i] - r->given[i]) / (side->sign * side->weights[i]);
}

/* How far the neighbours lie below and above each node, their mean difference, and the largest. */
void look_around(const pattern_t *p, const double *u, double *below, double *above, double *bends,
                 double *steepest) {
  NODES(i) {
    double low = 0, high = 0, sum = 0;
    ENTRIES(e, i) {
      const double difference = u[p->columns[e]] - u[i];
      low = least(difference, low), high = most_of(difference, high), sum += difference;
    }
    below[i] = -low, above[i] = high, steepest[i] = most_of(-low, high);
    bends[i] = sum / (p->starts[i + 1] - p->starts[i]);
  }
}

/* Where all neighbours bend the same way the extremum is smooth, and may move by as much. */
void relax(const pattern_t *p, const double *bends, const double *steepest, double slack,
           double *below, double *above) {
  NODES(i) if (steepest[i] > slack) {
    double low = INFINITY, high = -INFINITY;
    ENTRIES(e, i) {
      low = least(bends[p->columns[e]], low), high = most_of(bends[p->columns[e]], high);
    }
    below[i] += most_of(low, 0), above[i] -= least(high, 0);
  }
}

/* Counts the edges that are limited. Of the first `most` it notes the entry, the row and the
   column, and 1 - alpha as the row and as the column see it, each in a row of its own. */
int64_t limit(const pattern_t *p, const double *u, const double *below, const double *above,
              const double *steepest, double reach, double slack, int64_t most, int64_t *edges,
              double *shortfalls) {
  int64_t count = 0;
  const double *rooms[] = {above, below};
  NODES(i) if (steepest[i] > slack) ENTRIES(e, i) {
    const int64_t j = p->columns[e];
    const double difference = u[j] - u[i], size = fabs(difference);
    const int rising = difference > 0;
    const double row_room = reach * rooms[rising][i] + slack;
    const double column_room = reach * rooms[!rising][j] + slack;
    if (!(size > least(row_room, column_room))) continue;
    if (count < most) {
      edges[count] = e, edges[most + count] = i, edges[2 * most + count] = j;
      shortfalls[count] = most_of(1 - row_room / size, 0);
      shortfalls[most + count] = most_of(1 - column_room / size, 0);
    }
    count++;
  }
  return count;
}
